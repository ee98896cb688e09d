//go:build linux || darwin

package underlay

import (
	"errors"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

// watchContinue reports that the process runs again after being stopped.
func watchContinue(notify func(Event)) (stop func()) {
	signals, done := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(signals, unix.SIGCONT)
	go func() {
		defer close(done)
		for range signals {
			notify(Woke)
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
		<-done
	}
}

// readEach calls event for each read of file, until one fails with an error other than expected.
func readEach(file *os.File, expected error, event func()) {
	var discard [64]byte
	for {
		if _, err := file.Read(discard[:]); err != nil && !errors.Is(err, expected) {
			return
		}
		event()
	}
}
