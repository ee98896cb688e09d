package adaptive

import (
	"math"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// settle runs until no route has changed for five seconds, and returns the busiest link's utilisation.
func settle(t *testing.T, net *sim.Network) float64 {
	t.Helper()
	start, changed := net.Now(), net.Now()
	net.OnRoute = func(overlay.NodeID, routing.Route) { changed = net.Now() }
	for ; net.Now() < changed+5*time.Second; net.Run(time.Second) {
		if net.Now() > start+90*time.Second {
			t.Fatal("the shares do not settle")
		}
	}
	t.Logf("last change after %v, busiest link at %.3f", (changed - start).Round(time.Second), net.MaxUtilization())
	return net.MaxUtilization()
}

func TestSharesFollowCapacityAndSettleAgainAfterAFailure(t *testing.T) {
	g := topology.Sketch("S-A A-D S-B:3ms B-D:3ms S-C:9ms C-D:9ms")
	for k, capacity := range []float64{10e6, 100e6, 40e6} {
		g.Links[2*k+1].Capacity = capacity // far from the source, which must be told
	}
	s := play(t, g, 120e6)
	if got := settle(t, s.Network); got > 1.05*120/150 {
		t.Errorf("busiest link at %.3f", got)
	}
	s.FailLink(1)
	if got := settle(t, s.Network); got > 1.05*120/140 {
		t.Errorf("after the failure, busiest link at %.3f", got)
	}
}

// Each node on the left sends to each on the right, so the five links in the middle bound the optimum.
func TestManySourcesNearTheOptimum(t *testing.T) {
	const width, height, optimum = 4, 5, 0.85
	g := topology.Grid(width, height)
	var middle float64
	for k := range g.Links {
		l := &g.Links[k]
		if l.Capacity = 2e9; min(l.A, l.B)%width == 2 && max(l.A, l.B)%width == 3 {
			l.Capacity = 100e6 * float64(1+k%4)
			middle += l.Capacity
		}
	}
	net := simtest.New(t, g, sim.Config{Protocol: New, Seed: 1})
	for _, pair := range g.AllPairs() {
		if (pair.From-1)%width < 2 && (pair.To-1)%width >= 2 {
			pair.Rate = optimum * middle / 100
			net.Start(pair)
		}
	}
	if got := settle(t, net); got < optimum-1e-6 || got > 1.1*optimum {
		t.Errorf("busiest link at %.3f, and the optimum is %v", got, optimum)
	}
}

// Nothing but the ants can see this: the delay is in none of the figures.
func TestAntsAloneShiftShares(t *testing.T) {
	g := topology.Sketch(diamond)
	net := simtest.New(t, g, sim.Config{Seed: 1, Protocol: func(config routing.Config) (routing.Protocol, error) {
		p, err := New(config)
		return unmeasured{p}, err
	}})
	s := scene{Network: net, t: t}
	s.Start(topology.Demand{From: s.ID("S"), To: s.ID("D"), Rate: 1e6})
	s.expect(5*time.Second, "AD* BD")
	s.SetDelay(1, 80*time.Millisecond)
	s.expect(15*time.Second, "AD BD*")
	s.SetDelay(1, 2*time.Millisecond)
	s.expect(20*time.Second, "AD* BD")
}

type unmeasured struct{ routing.Protocol }

func (unmeasured) LinkMeasured(routing.Time, routing.Link) {}

func TestFiguresTravelOftenToNearNodesAndRarelyToFar(t *testing.T) {
	net := simtest.New(t, topology.Line(14), sim.Config{Protocol: New, Seed: 1})
	net.Run(time.Second)
	heard := map[overlay.NodeID]int{}
	net.OnMessage = func(m sim.Message) {
		if m.Data[1] == kindFigures {
			heard[m.To]++
		}
	}
	var use float64
	for tick := range 120 {
		use = 0.6 + 0.3*math.Sin(float64(tick))
		flow := net.Start(topology.Demand{From: 1, To: 2, Rate: use * topology.DefaultCapacity})
		net.Run(250 * time.Millisecond)
		if tick < 119 {
			flow.Stop()
		}
	}
	net.Run(10 * time.Second)
	if heard[2] < 100 || heard[8] > heard[2]/2 || heard[14] > heard[8]/2 {
		t.Errorf("reports heard, by node: %v", heard)
	}
	far := net.Protocol(14).(*protocol)
	origin, _ := far.links.Index(1)
	if got, _ := far.figures.of(origin, net.Links(1)[0].ID); math.Abs(got.use-use) > 0.1 {
		t.Errorf("the far end is left believing %v, not %v", got.use, use)
	}
}

func TestRestartedNodesOldFiguresAreDropped(t *testing.T) {
	s := play(t, topology.Sketch("X-S S-D"), 0.9*topology.DefaultCapacity)
	for _, want := range []string{"1", "1", "0"} {
		s.Run(5 * time.Second)
		if got := s.Fact(s.ID("X"), "busy links in the map"); got != want {
			t.Fatalf("at %v, X knows of %s busy links, want %s", s.Now(), got, want)
		}
		if s.Now() > 10*time.Second && want != "0" {
			s.flow.Stop()
		}
		s.RestartNode(s.ID("S"))
	}
}
