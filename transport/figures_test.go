package transport

import (
	"flag"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

var hardTime = flag.Duration("hard-time", 4*time.Second, "virtual time for which each hard link must stay in use")

func near(got, want, share float64) bool { return math.Abs(got-want) <= share*want }

// linkedByUDP allows for TCP getting there first, as it may on a bad cable.
func (p *pair) linkedByUDP() (ab, ba *Link) {
	within(p.a.t, time.Minute, "UDP", func() bool {
		ab, ba = linked(p.a, p.b, 10*time.Second)
		return ab.Stats().Carrier == UDP
	})
	return ab, ba
}

func TestAHardLinkIsNotTakenForADeadOne(t *testing.T) {
	for name, c := range map[string]struct {
		wire memnet.Wire
		gap  time.Duration
		both bool
	}{
		"lossy":          {memnet.Wire{Delay: 2 * ms, Loss: 0.3}, 10 * ms, true},
		"slightly lossy": {memnet.Wire{Delay: 20 * ms, Loss: 0.02}, 10 * ms, false},
		"jittery":        {memnet.Wire{Delay: 5 * ms, Jitter: 60 * ms}, 10 * ms, false},
		"distant":        {memnet.Wire{Delay: 350 * ms, Loss: 0.01}, 10 * ms, false},
		"flooded":        {memnet.Wire{Delay: 2 * ms, Rate: 1e6}, 4 * ms, false},
		"bloated":        {memnet.Wire{Delay: 2 * ms, Rate: 1e6, Queue: time.Second}, 4 * ms, true},
	} {
		inBubble(t, name, func(t *testing.T) {
			p := newPair(t, c.wire)
			ab, ba := p.linkedByUDP()
			time.Sleep(time.Second)
			p.a.stream(c.gap, 1392)
			if c.both {
				p.b.stream(c.gap, 1392)
			}
			size := ab.Stats().PacketSize
			for begin := time.Now(); time.Since(begin) < *hardTime; time.Sleep(10 * ms) {
				p.a.takeFrames()
				p.b.takeFrames()
				if !ab.Usable() || !ba.Usable() || ab.Stats().PacketSize < size {
					t.Fatalf("after %v:\n%+v\n%+v", time.Since(begin), ab.Stats(), ba.Stats())
				}
			}
		})
	}
}

func TestOverloadDoesNotCloseALink(t *testing.T) {
	eachLane(t, func(t *testing.T, lane func(*Config)) {
		p := newPair(t, memnet.Wire{Delay: 2 * ms, Rate: 5e5}, lane)
		ab, _ := linked(p.a, p.b, time.Second)
		p.a.stream(4*ms, 900)
		for range 30 {
			_ = ab.Send(1, nil)
			time.Sleep(100 * ms)
		}
		if ab.Err() != nil || p.a.everLinked() != 1 {
			t.Errorf("%d links; the first: %v", p.a.everLinked(), ab.Err())
		}
	})
}

func TestLossIsKnownAtOnceAndForgottenOnceMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Delay: 2 * ms})
		p.cable.A.Set(memnet.Wire{Delay: 2 * ms, Loss: 0.3})
		ab, ba := p.linkedByUDP()
		time.Sleep(time.Second)
		if there, back := ab.Stats().Loss, ba.Stats().Loss; !near(there, 0.3, 0.9) || back != 0 {
			t.Errorf("loss %v there and %v back", there, back)
		}
		p.cable.A.Set(memnet.Wire{Delay: 2 * ms})
		within(t, 3*time.Minute, "low loss on the idle link", func() bool { return ab.Stats().Loss < 0.08 })
	})
}

func TestFiguresOfAFullLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Delay: 10 * ms, Rate: 4e6, Queue: 30 * ms})
		ab, ba := linked(p.a, p.b, time.Second)
		stop := p.a.stream(4*ms, 1392)
		p.b.stream(20*ms, 1000)
		time.Sleep(time.Second)
		if s := ab.Stats(); s.Capacity != 0 || !near(s.Load, 2.87e6, 0.05) || !near(s.RTT.Seconds(), 0.020, 0.05) {
			t.Errorf("with room to spare: %+v", s)
		}
		stop()
		stop = p.a.stream(2*ms, 1392)
		time.Sleep(5 * time.Second)
		if s := ab.Stats(); !near(s.Capacity, 4e6, 0.07) || !near(s.Queue.Seconds(), 0.030, 0.2) || !near(s.RTT.Seconds(), 0.020, 0.05) || s.Loss > 0.01 {
			t.Errorf("when full: %+v", s)
		}
		if s := ba.Stats(); s.Capacity != 0 {
			t.Errorf("the other way, which is not full: %+v", s)
		}
		stop()
		time.Sleep(2 * time.Second)
		if s := ab.Stats(); s.Load > 100e3 || s.Queue > ms || !near(s.Capacity, 4e6, 0.07) {
			t.Errorf("afterwards: %+v", s)
		}
		<-ab.Changed()
		time.Sleep(2 * time.Second)
		if len(ab.Changed()) > 0 {
			t.Error("a steady link reported a change")
		}
	})
}
