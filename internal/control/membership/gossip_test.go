package membership

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// pair is two members' gossip. While fault holds an error, sending returns it.
type pair struct {
	gossip [3]atomic.Pointer[Gossip]
	merged [3]atomic.Value
	deaths atomic.Int32
	fault  atomic.Pointer[error]
}

func withPair(t *testing.T, test func(*testing.T, *pair)) {
	synctest.Test(t, func(t *testing.T) {
		p := &pair{}
		for id := overlay.NodeID(1); id <= 2; id++ {
			g, err := StartGossip(p.config(id))
			if err != nil {
				t.Fatal(err)
			}
			defer g.Close()
			p.gossip[id].Store(g)
		}
		if err := p.gossip[1].Load().Exchange(2); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		test(t, p)
	})
}

func (p *pair) config(self overlay.NodeID) GossipConfig {
	return GossipConfig{
		Self: self,
		Address: func(id overlay.NodeID) (netip.Addr, bool) {
			return netip.AddrFrom4([4]byte{100, 88, 0, byte(id)}), id <= 2
		},
		Send: func(to overlay.NodeID, packet []byte) error {
			if fault := p.fault.Load(); fault != nil {
				return *fault
			}
			p.gossip[to].Load().Receive(packet)
			return nil
		},
		Dial: func(_ context.Context, to overlay.NodeID) (net.Conn, error) {
			near, far := net.Pipe()
			p.gossip[to].Load().Accept(far)
			return near, nil
		},
		State: func() []byte { return []byte("state of " + self.String()) },
		Merge: func(state []byte) { p.merged[self].Store(string(state)) },
		Dead:  func(overlay.NodeID) { p.deaths.Add(1) },
	}
}

func TestOnlyErrDownLeadsToADeath(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		if p.merged[1].Load() != "state of 2" || p.merged[2].Load() != "state of 1" {
			t.Errorf("merged %v and %v", p.merged[1].Load(), p.merged[2].Load())
		}
		// A probe falls due on the hour, and one that lost only its answer would rightly count.
		time.Sleep(time.Hour + probeInterval/2)
		harmless := errors.New("no route, and none expected")
		p.fault.Store(&harmless)
		time.Sleep(time.Hour)
		if n := p.deaths.Load(); n != 0 {
			t.Fatalf("%d false deaths", n)
		}
		p.fault.Store(&ErrDown)
		time.Sleep(time.Hour)
		if n := p.deaths.Load(); n != 2 {
			t.Errorf("%d deaths, want each to give the other up", n)
		}
	})
}

func TestStrangersStayOut(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		config := p.config(3)
		config.Address = func(id overlay.NodeID) (netip.Addr, bool) {
			return netip.AddrFrom4([4]byte{100, 88, 0, byte(id)}), true
		}
		config.Merge = func([]byte) {}
		g, err := StartGossip(config)
		if err != nil {
			t.Fatal(err)
		}
		defer g.Close()
		if err := g.Exchange(1); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if n := p.gossip[1].Load().list.NumMembers(); n != 2 {
			t.Errorf("the list has %d members, want 2", n)
		}
	})
}

func TestStreamsAreBounded(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		for i := range maxStreams + 1 {
			near, far := net.Pipe()
			p.gossip[1].Load().Accept(far)
			if open := near.SetDeadline(time.Time{}) == nil; open != (i < maxStreams) {
				t.Fatalf("stream %d: open = %v", i, open)
			}
		}
		time.Sleep(2*exchangeTimeout + time.Second)
		if err := p.gossip[2].Load().Exchange(1); err != nil {
			t.Errorf("once the idle streams have expired: %v", err)
		}
	})
}

// The bubble fails the test if a goroutine is left.
func TestCloseEndsAProbeThatHasNoAnswer(t *testing.T) {
	for name, outcome := range map[string]error{"lost": nil, "no route": ErrDown} {
		t.Run(name, func(t *testing.T) {
			withPair(t, func(t *testing.T, p *pair) {
				p.fault.Store(&outcome)
				time.Sleep(probeInterval + 2*probeTimeout)
				c := p.gossip[1].Load().carrier
				c.mu.Lock()
				defer c.mu.Unlock()
				if len(c.pings) == 0 {
					t.Error("no probe is under way")
				}
			})
		})
	}
}
