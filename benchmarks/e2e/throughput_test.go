//go:build linux

package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// These tests load the machine, so each runs alone. Rates depend on the machine and are only
// logged: what is asserted is where the traffic went.

// expectShares runs a load, and checks the least part of it that each path must carry.
func (p pair) expectShares(t *testing.T, load lab.Load, least ...float64) []float64 {
	t.Helper()
	var got lab.Throughput
	shares := p.Shares(func() { got = load.Run() })
	if t.Logf("%v, in the shares %.2f", got, shares); got.Rate(time.Second) == 0 {
		t.Error("the transfer stalled")
	}
	for i := range least {
		if shares[i] < least[i] {
			t.Errorf("path %d carried less than %.2f", i, least[i])
		}
	}
	return shares
}

func TestOneFlowIsBondedAndAPingBesideItStaysQuick(t *testing.T) {
	p := newPair(t, "", direct(20, 10*ms), direct(20, 30*ms))
	ping := startPing(p.a, p.b)
	p.expectShares(t, p.load(5*time.Second), 0.2, 0.2)
	pings := ping.Stop()
	if t.Logf("round trips: median %v, 95%% %v", pings.RTT(0.5), pings.RTT(0.95)); pings.RTT(0.5) > 80*ms {
		t.Error("the ping waits behind the transfer")
	}
}

func TestSingleKeepsToOnePath(t *testing.T) {
	p := newPair(t, "--multipath single", direct(20, 10*ms), direct(20, 30*ms))
	if shares := p.expectShares(t, p.load(3*time.Second)); slices.Max(shares) < 0.9 {
		t.Error("both paths were used")
	}
}

func TestFlowsSpreadOverRelays(t *testing.T) {
	p := newPair(t, "", relayed(10, 10*ms), relayed(10, 14*ms), relayed(10, 18*ms))
	load := p.load(4 * time.Second)
	load.Flows = 12
	p.expectShares(t, load, 0.15, 0.15, 0.15)
}

func TestLossyLinkIsGoneRound(t *testing.T) {
	p := newPair(t, "", direct(20, 5*ms), relayed(20, 30*ms))
	p.FarLegs[0].Change(func(w *lab.Wire) { w.Loss = 0.3 })
	p.expectShares(t, p.load(5*time.Second), 0, 0.6)
	if pings := p.a.Ping(p.b.IPv4, 100); pings.Delivered() < 0.95 {
		t.Errorf("%d of 100 pings lost", pings.Lost)
	}
}

func TestRandomLossIsRepaired(t *testing.T) {
	p := newPair(t, "", direct(30, 40*ms))
	p.FarLegs[0].Change(func(w *lab.Wire) { w.Loss = 0.04 })
	p.expectShares(t, p.load(2*time.Second))
	// The cable loses about 24 of them.
	if pings := p.a.Ping(p.b.IPv4, 300); pings.Lost > 6 || pings.Duplicates > 0 {
		t.Errorf("%d of 300 pings lost, and %d duplicates", pings.Lost, pings.Duplicates)
	}
}

func TestAFlowFindsTheWidestOfUnequalPaths(t *testing.T) {
	p := newPair(t, "", direct(3, 2*ms), direct(30, 50*ms), relayed(5, 120*ms))
	p.expectShares(t, p.load(6*time.Second), 0, 0.5, 0)
}

func TestSharedBottleneck(t *testing.T) {
	l, mesh := newLab(t)
	a, router, b := l.Host("a"), l.Host("router"), l.Host("b")
	router.Forward()
	var near *lab.Cable
	var peers []string
	for _, rtt := range []time.Duration{20 * ms, 10 * ms} {
		near = l.Connect(a, router, lab.Wire{RTT: rtt})
		near.A.Route("default", near.B.Addr())
		peers = append(peers, near.A.Endpoint())
	}
	bottleneck := l.Connect(router, b, lab.Wire{Rate: 20, RTT: 10 * ms})
	bottleneck.B.Route("default", bottleneck.A.Addr())
	mesh.Add(a).Join(b, peers...).AwaitStatus(soon, "both links", func(s lab.Status) bool { return len(linksTo(s, "a")) == 2 })
	awaitTalk(t, mesh.Node(a), mesh.Node(b))

	ours := lab.Load{From: a, FromAddr: mesh.Node(a).IPv4, To: b, Duration: 12 * time.Second}.Start()
	time.Sleep(4 * time.Second)
	plain := lab.Load{From: a, FromAddr: near.A.Addr(), To: b, Duration: 8 * time.Second}.Run()
	got := ours.Wait()
	t.Logf("ours: %v; a plain flow, from 4 s on: %v", got, plain)
	if ours, theirs := got.Rate(7*time.Second), plain.Rate(3*time.Second); ours == 0 || theirs < (ours+theirs)/5 {
		t.Error("one of the two is starved")
	}
}
