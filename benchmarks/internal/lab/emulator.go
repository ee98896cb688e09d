//go:build linux

package lab

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

const (
	// Waking is what costs. So while busyFrames or more are on their way, the emulator leaves busyRound
	// between its rounds and moves frames in batches; a lone frame is on time.
	busyFrames = 8
	busyRound  = 500 * time.Microsecond
	// maxNap bounds a wait, so that the emulator notices that it is closed.
	maxNap = 100 * time.Millisecond
	// maxReads bounds what is read from one tap in a round, so that a flood does not hold up other cables.
	maxReads = 256
)

// The emulator carries frames between pairs of tap devices, as netem would if every kernel had it.
// One thread serves a whole lab, and waits in the kernel because Go's timers are good only to a millisecond.
type emulator struct {
	poller int // an epoll descriptor for every tap
	start  time.Time
	done   chan struct{}

	mu     sync.Mutex
	pipes  map[int32]*pipe // by the tap that they read
	closed bool
}

func startEmulator() (*emulator, error) {
	poller, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating an epoll descriptor: %w", err)
	}
	e := &emulator{poller: poller, start: time.Now(), done: make(chan struct{}), pipes: map[int32]*pipe{}}
	go e.run()
	return e, nil
}

// add creates the interfaces of two ports, and carries frames between them.
func (e *emulator) add(a, b *Port) (*span, error) {
	tapA, err := openTap(a)
	if err != nil {
		return nil, err
	}
	tapB, err := openTap(b)
	if err != nil {
		return nil, errors.Join(err, unix.Close(tapA))
	}
	s := new(span)
	s.restartWeather(e.now(), rand.Uint64())
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, p := range []*pipe{{span: s, way: AToB, from: tapA, to: tapB}, {span: s, way: BToA, from: tapB, to: tapA}} {
		e.pipes[int32(p.from)] = p
		event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(p.from)}
		err = errors.Join(err, unix.EpollCtl(e.poller, unix.EPOLL_CTL_ADD, p.from, &event))
	}
	return s, err
}

// remove closes the taps of a span, which deletes their interfaces.
func (e *emulator) remove(s *span) {
	var taps []int
	e.mu.Lock()
	for tap, p := range e.pipes {
		if s == nil || p.span == s {
			delete(e.pipes, tap)
			taps = append(taps, p.from)
		}
	}
	e.mu.Unlock()

	// Each close waits for the kernel, for tens of milliseconds.
	var closing sync.WaitGroup
	for _, tap := range taps {
		closing.Go(func() { _ = unix.Close(tap) })
	}
	closing.Wait()
}

func (e *emulator) close() {
	e.mu.Lock()
	e.closed = true
	e.mu.Unlock()
	e.remove(nil) // every span
	<-e.done
	_ = unix.Close(e.poller)
}

func (e *emulator) run() {
	defer close(e.done)
	// Real cables do not slow down when their hosts are busy. The thread stays locked, so it
	// ends with this goroutine, and its priority with it. Both settings are only improvements.
	runtime.LockOSThread()
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -20)
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)

	events := make([]unix.EpollEvent, 256)
	taps := []unix.PollFd{{Fd: int32(e.poller), Events: unix.POLLIN}}
	for {
		began := e.now()
		if !e.round(events) {
			return
		}
		frames, due := e.backlog()
		if frames >= busyFrames {
			e.wait(nil, began+busyRound)
		}
		e.wait(taps, due)
	}
}

// round delivers what is due, and takes in what was sent. It returns false once the emulator is closed.
func (e *emulator) round(events []unix.EpollEvent) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, p := range e.pipes {
		p.deliver(e.now())
	}
	ready, _ := unix.EpollWait(e.poller, events, 0) // after an interruption, the next round sees them
	for _, event := range events[:max(ready, 0)] {
		if p := e.pipes[event.Fd]; p != nil {
			p.collect(e.now())
		}
	}
	return !e.closed
}

// backlog returns how many frames are on their way, and when the first is due.
func (e *emulator) backlog() (frames int, due time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	due = math.MaxInt64
	for _, p := range e.pipes {
		if len(p.queue) > 0 {
			frames += len(p.queue)
			due = min(due, p.queue[0].due)
		}
	}
	return frames, due
}

// wait returns at the deadline, or sooner if one of the descriptors is ready.
func (e *emulator) wait(descriptors []unix.PollFd, deadline time.Duration) {
	if left := deadline - e.now(); left > 0 {
		timeout := unix.NsecToTimespec(int64(min(left, maxNap)))
		_, _ = unix.Ppoll(descriptors, &timeout, nil) // waking early is harmless
	}
}

func (e *emulator) now() time.Duration { return time.Since(e.start) }

// openTap creates the port's interface. It offers no offloads, so the kernel hands over finished frames.
func openTap(p *Port) (tap int, err error) {
	request, err := unix.NewIfreq(p.Name)
	if err == nil {
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		err = p.Host.Do(func() (err error) {
			if tap, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
				return err
			}
			if err := unix.IoctlIfreq(tap, unix.TUNSETIFF, request); err != nil {
				return errors.Join(err, unix.Close(tap))
			}
			return nil
		})
	}
	if err != nil {
		return 0, fmt.Errorf("creating tap device %s on %s: %w", p.Name, p.Host.Name, err)
	}
	return tap, nil
}

// A span is the part of a cable that both directions share. The emulator's lock guards it.
type span struct {
	wire      Wire
	intercept Interceptor

	there, back *weather.Channel
	epoch       time.Duration // when their time began, on the emulator's clock
}

func (s *span) restartWeather(now time.Duration, seed uint64) {
	s.there, s.back, s.epoch = weather.NewChannel(s.wire.There, seed), weather.NewChannel(s.wire.Back, ^seed), now
}

// throughWeather returns when a frame that meets the weather at some time is out of it, or false if it is lost.
func (s *span) throughWeather(way Direction, frame []byte, at time.Duration) (time.Duration, bool) {
	channel, link := s.there, s.wire.There
	if way == BToA {
		channel, link = s.back, s.wire.Back
	}
	if resolvesAddress(frame) {
		link.Loss = 0
	}
	channel.Link = link
	out, arrives := channel.Send(at-s.epoch, len(frame))
	return s.epoch + out, arrives
}
