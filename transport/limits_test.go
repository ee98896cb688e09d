package transport

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

func TestLinksToOnePeerAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		hostA, hostB := network.Host(), network.Host()
		var seeds []string
		for range maxLinksPerPeer + 1 {
			seeds = append(seeds, addrOf(network.Connect(hostA, hostB, memnet.Wire{Delay: ms}).B).String())
		}
		a, b := start(t, 1, hostA), start(t, 2, hostB)
		a.SetSeeds(seeds)
		time.Sleep(2 * time.Second)
		if len(a.open()) != maxLinksPerPeer || len(b.open()) != maxLinksPerPeer || a.logged("already have 32 links") == 0 {
			t.Errorf("%d and %d links; attempts: %+v", len(a.open()), len(b.open()), a.Attempts())
		}
	})
}

func TestAFullHostRefusesALinkUntilItHasRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		hostA, hostB := network.Host(), network.Host()
		network.Connect(hostA, hostB, memnet.Wire{Delay: ms})
		a, b := start(t, 1, hostA), start(t, 2, hostB)
		var last overlay.LinkID
		for range maxLinks {
			var err error
			if last, err = b.reserveID(); err != nil {
				t.Fatal(err)
			}
		}
		a.want(b)
		time.Sleep(time.Second)
		if a.everLinked() > 0 || a.logged("already has 4096 links") == 0 {
			t.Fatalf("%d links; attempts: %+v", a.everLinked(), a.Attempts())
		}
		b.releaseID(last)
		linked(a, b, 5*time.Second)
	})
}

func TestNoticesPastABurstAreSpaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, said := new(node), 0
		n := newNotices(slog.New(slog.NewTextHandler(log, nil)))
		loggedAfter := func(wait time.Duration, count int) int {
			time.Sleep(wait)
			for range count {
				said++
				n.warn("refused", "peer", fmt.Sprint(said))
			}
			return log.logged("refused")
		}
		burst, early, due := loggedAfter(0, noticeBurst+1), loggedAfter(noticeGap-ms, 1), loggedAfter(2*ms, 2)
		if burst != noticeBurst || early != burst || due != burst+1 {
			t.Errorf("%d notices at once, %d just before the gap had passed, and %d after", burst, early, due)
		}
	})
}

func TestAHostAnnouncesOnlySoManyEndpoints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		hostA, hostB := network.Host(), network.Host()
		for range maxEndpoints + 1 {
			network.Connect(hostA, hostB, memnet.Wire{Delay: ms})
		}
		a := start(t, 1, hostA)
		if synctest.Wait(); len(a.Endpoints()) != maxEndpoints {
			t.Errorf("%d endpoints", len(a.Endpoints()))
		}

		crowded := a.view.Load().usable[0]
		crowded.Addrs = slices.Repeat([]netip.Prefix{netip.MustParsePrefix("192.0.2.1/24"), netip.MustParsePrefix("2001:db8::1/64")}, maxPerFamily+1)
		if got := a.ownEndpoints(&crowded); len(got) != 2*maxPerFamily {
			t.Errorf("one interface has the endpoints %v", got)
		}

		a.Host.mu.Lock()
		defer a.Host.mu.Unlock()
		defer delete(a.peers, 2)
		for i := 1; i <= maxObserved+1; i++ {
			witness := &Link{local: &a.view.Load().usable[0]}
			witness.hello.Observed = netip.AddrPortFrom(netip.AddrFrom4([4]byte{203, 0, 113, byte(i)}), 1)
			a.peers[2] = append(a.peers[2], witness)
			all := a.findEndpoints()
			if own := slices.IndexFunc(all, func(e Endpoint) bool { return e.Observed }); len(all) != maxEndpoints || len(all)-own != min(i, maxObserved) {
				t.Errorf("with %d witnesses: %v", i, all)
			}
		}
	})
}

func TestAHalfPastTheLimitTakesThePlaceOfTheOldest(t *testing.T) {
	for waiting, want := range map[uint64]int{maxHalves: 1, maxHalves + 1: 0} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, memnet.Wire{Delay: ms})
			_, ba := linked(p.a, p.b, time.Second)
			r := &reader{host: p.b.Host, receiver: &recorder{node: p.b}}
			for i := range waiting {
				r.half(ba, half{wire.Prefix{Kind: wire.KindFirstHalf, Sequence: 2 + 2*i}, []byte("first")})
			}
			r.half(ba, half{wire.Prefix{Kind: wire.KindSecondHalf, Sequence: 3}, []byte("second")})
			if r.Flush(); len(p.b.takeFrames()) != want {
				t.Errorf("with %d halves waiting, the oldest was not joined %d times", waiting, want)
			}
		})
	}
}

func TestAPacketOvertakenByTooManyIsRefused(t *testing.T) {
	var in inbound
	in.init()
	if newest, past, at := in.accept(1+replayWindow, 0), in.accept(1, 0), in.accept(2, 0); !newest || past || !at {
		t.Errorf("the newest: %v; past the window: %v; at its edge: %v", newest, past, at)
	}
}

func TestStrangersPastTheLimitMustProveTheirAddresses(t *testing.T) {
	g := newGate()
	for i := range retryAbove + 1 {
		if g.mustRetry(nil) != (i == retryAbove) {
			t.Errorf("stranger %d must retry: %v", i+1, g.mustRetry(nil))
		}
		g.enter(gateAddr(i, 1))
	}
}

func TestKnocksPastTheRatePromptNoDialling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate()
		for range 2 {
			for i := range maxHints + 1 {
				if g.hints.Allow() != (i < maxHints) {
					t.Fatalf("knock %d was misjudged", i+1)
				}
			}
			time.Sleep(time.Second)
		}
	})
}

// stalled is a Receiver whose reader is kept waiting.
type stalled struct {
	Receiver
	release chan struct{}
}

func (s stalled) Flush() {
	<-s.release
	s.Receiver.Flush()
}

func TestDatagramsPastTheBacklogAreDropped(t *testing.T) {
	// Beside the carrier's backlog, quic-go keeps some, and two are in hand. Probes take a few places.
	const backlog, elsewhere = 1024, 128 + 2
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		p := newPair(t, memnet.Wire{Delay: ms}, quicOnly, func(c *Config) {
			inner := c.NewReceiver
			c.NewReceiver = func() Receiver { return stalled{inner(), release} }
		})
		ab, _ := linked(p.a, p.b, time.Second)
		for i := range backlog + elsewhere + 1 {
			send(ab, testFrame(i, 8, 8))
			time.Sleep(ms / 10)
		}
		time.Sleep(10 * ms)
		close(release)
		time.Sleep(10 * ms)
		if got := len(p.b.takeFrames()); got < backlog || got > backlog+elsewhere {
			t.Errorf("%d frames arrived", got)
		}
	})
}
