package underlay

import (
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/rtnetlink"
)

// networkChanges counts the changes that any watcher has seen.
var networkChanges atomic.Uint64

// Watch sleeps until the kernel has something to say, so an idle node is not woken.
func (system) Watch(notify func(Event)) (func(), error) {
	stopChanges, err := rtnetlink.Watch(func() {
		networkChanges.Add(1)
		notify(Changed)
	}, unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch network interfaces: %w", err)
	}
	var watcher sync.WaitGroup
	// Some sandboxes lack such a timer; their host's sleep is noticed by timers that run late.
	clock, err := openClockJumps()
	if err == nil {
		watcher.Go(func() { readEach(clock, unix.ECANCELED, func() { notify(Woke) }) })
	}
	stopSignals := watchContinue(notify)
	return func() {
		stopSignals()
		stopChanges()
		_ = clock.Close()
		watcher.Wait()
	}, nil
}

// openClockJumps returns a timer that never expires, but whose reads fail with
// ECANCELED when the wall clock jumps against the monotonic one, as it does on resume.
func openClockJumps() (*os.File, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	never := &unix.ItimerSpec{Value: unix.NsecToTimespec(math.MaxInt64)}
	if err := unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, never, nil); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "timerfd"), nil
}
