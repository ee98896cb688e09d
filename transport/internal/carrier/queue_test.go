package carrier

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

func TestAQueueIsBoundedInBytesAndInTime(t *testing.T) {
	for wait, limit := range map[time.Duration]int{0: maxQueued, 2 * maxWait: minQueued} {
		synctest.Test(t, func(t *testing.T) {
			unblock := make(chan struct{})
			q := &Queue{send: func([]byte) error {
				<-unblock
				return nil
			}}
			write := func(size int) bool {
				return q.Write([]underlay.Datagram{{Data: make([]byte, size-wire.LengthSize)}}) == 0
			}
			write(1024)
			synctest.Wait()
			write(1024)
			time.Sleep(wait)
			held := 1024
			for write(1024) {
				held += 1024
			}
			if held != limit {
				t.Errorf("after %v it took %d bytes, want %d", wait, held, limit)
			}
			for write(64) {
				held += 64
			}
			if held != maxQueued+headroom {
				t.Errorf("with small packets it took %d bytes", held)
			}
			close(unblock)
			q.wait()
		})
	}
}
