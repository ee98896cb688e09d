package antnet

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// settled returns a network whose first rounds are over.
func settled(t *testing.T, graph *topology.Graph, config sim.Config) *sim.Network {
	config.Protocol = New
	net := simtest.New(t, graph, config)
	net.Run(10 * time.Second)
	return net
}

// tap calls see with each message sent from now on.
func tap(net *sim.Network, see func(sim.Message, message)) {
	net.OnMessage = func(sent sim.Message) {
		m, _ := decode(sent.Data)
		see(sent, m)
	}
}

func expectRoot(t *testing.T, net *sim.Network, root string, at ...string) {
	t.Helper()
	for _, name := range at {
		if got := net.Fact(net.ID(name), "root"); got != root {
			t.Errorf("at %v, %s has root %s, want %s", net.Now(), name, got, root)
		}
	}
}

func TestRootIsElectedAndItsLossSurvived(t *testing.T) {
	for seed := range uint64(5) {
		graph := topology.Sketch("L-A A-B B-C C-D D-A L-C")
		graph.Node(graph.ID("L")).Leaf = true
		net := settled(t, graph, sim.Config{Seed: seed, Jitter: 5 * time.Millisecond})
		expectRoot(t, net, "A", "A", "B", "C", "D", "L")

		net.FailNode(net.ID("A"))
		if after := simtest.Converge(t, net, graph.AllPairs(), sim.DefaultHold).After; after > 3*time.Second {
			t.Errorf("seed %d: recovered after %v", seed, after)
		}
		expectRoot(t, net, "B", "B", "C", "D", "L")

		net.RestoreNode(net.ID("A"))
		net.Run(3 * time.Second)
		expectRoot(t, net, "A", "A", "B", "C", "D", "L")
	}
}

func TestRootCanBeChosen(t *testing.T) {
	net := settled(t, topology.Line(5), sim.Config{Settings: map[string]string{"root": "4"}})
	expectRoot(t, net, "4", "1", "2", "3", "4", "5")
	net.FailNode(4)
	net.Run(10 * time.Second)
	expectRoot(t, net, "1", "1", "2", "3")
	expectRoot(t, net, "5", "5")
}

func TestRoundNumbersWrap(t *testing.T) {
	if last, next := (round{number: 1<<32 - 1, root: 1}), (round{root: 2}); !next.beats(last) || last.beats(next) {
		t.Error("the highest number cannot be outbid")
	}
}

func TestFailureAsksTheRootForARound(t *testing.T) {
	graph := topology.Sketch("A-B B-C C-D D-E C-F F-E:5ms")
	net := settled(t, graph, sim.Config{})
	asked := false
	tap(net, func(sent sim.Message, m message) {
		if _, ok := m.(reinit); ok && sent.To == net.ID("A") {
			asked = true
		}
		if a, ok := m.(ant); ok && (a.round.root != net.ID("A") || !asked) {
			t.Errorf("an ant of %+v", a.round)
		}
	})
	net.FailLink(net.Link(net.ID("D"), net.ID("E")))
	if after := simtest.Converge(t, net, graph.AllPairs(), sim.DefaultHold).After; !asked || after > 2*time.Second {
		t.Errorf("asked the root: %v; recovered after %v", asked, after)
	}
	if got := net.Fact(net.ID("A"), "round"); got != "2" {
		t.Errorf("one failure led to round %s", got)
	}
}

// Following every loop-free path of this graph would take about ten million ants.
func TestAntsOfARoundAreBounded(t *testing.T) {
	graph, random := topology.Numbered(11), rand.New(rand.NewPCG(1, 1))
	for _, pair := range graph.AllPairs() {
		if pair.From < pair.To {
			graph.Connect(pair.From, pair.To).Delay = time.Duration(1+random.IntN(30)) * time.Millisecond
		}
	}
	net := settled(t, graph, sim.Config{Jitter: 50 * time.Millisecond})
	ants := map[[2]overlay.NodeID]int{}
	tap(net, func(sent sim.Message, m message) {
		if a, ok := m.(ant); ok {
			ants[[2]overlay.NodeID{sent.From, sent.To}]++
			if a.stack.has(sent.To) {
				t.Errorf("an ant goes back to %d", sent.To)
			}
		}
	})
	net.Run(10 * time.Minute) // one periodic round
	for link, count := range ants {
		if count > maxMarked {
			t.Errorf("%d ants crossed %v", count, link)
		}
	}
	if len(ants) < len(graph.Links) {
		t.Errorf("ants crossed only %d links", len(ants))
	}
}

func TestSingleNeighbourTakesItsTableAndAddsItsOwnRoundTrip(t *testing.T) {
	net := settled(t, topology.Sketch("R-A:3ms R-B:5ms A-S:7ms"), sim.Config{})
	toB := net.Protocol(net.ID("S")).(*protocol).table.byID[net.ID("B")]
	if len(toB.trails) != 1 || duration(toB.trails[0].rtt).Round(time.Millisecond) != 30*time.Millisecond {
		t.Errorf("trails %+v", toB.trails)
	}
	if got, want := net.Fact(net.ID("S"), "pheromone to B"), "0.05 via A, R (30ms)"; got != want {
		t.Errorf("described as %q, want %q", got, want)
	}
}

func TestLeafReachesBothNetworksAndJoinsNeither(t *testing.T) {
	graph := topology.Sketch("A-B B-L L-C C-D")
	graph.Node(graph.ID("L")).Leaf = true
	net := settled(t, graph, sim.Config{})
	net.RestartNode(net.ID("A"))
	simtest.Converge(t, net, graph.AllPairs(), sim.DefaultHold)
	if route := net.Route(net.ID("B"), net.ID("C")); route.Usable() {
		t.Errorf("a route crosses the leaf: %+v", route)
	}
}

func TestRoutesAreReadyQuicklyAndNeverCircle(t *testing.T) {
	for seed := range uint64(5) {
		graph := topology.Random(rand.New(rand.NewPCG(seed, 0)), 20)
		net := simtest.New(t, graph, sim.Config{Protocol: New, Seed: seed})
		net.OnRoute = func(at overlay.NodeID, route routing.Route) {
			for _, path := range route.Paths {
				nodes := []overlay.NodeID{at}
				for _, hop := range path.Hops {
					if slices.Contains(nodes, hop.To) {
						t.Fatalf("seed %d: %d has the path %v", seed, at, path.Hops)
					}
					nodes = append(nodes, hop.To)
				}
			}
		}
		if after := simtest.Converge(t, net, graph.AllPairs(), 2*time.Second).After; after > 2*time.Second {
			t.Errorf("seed %d: converged after %v", seed, after)
		}
		for id := range overlay.NodeID(5) {
			net.Start(topology.Demand{From: id + 1, To: 20 - id, Rate: 30e6})
			net.FailLink(int(id) * 4)
			net.Run(time.Second)
		}
	}
}

func TestLongestTrail(t *testing.T) {
	net := settled(t, topology.Line(maxHops+2), sim.Config{})
	if !net.Trace(1, maxHops+1).Delivers() || net.Route(1, maxHops+2).Usable() {
		t.Errorf("trails do not end at %d hops", maxHops)
	}
}

func TestSettingsOutOfRange(t *testing.T) {
	for key, value := range map[string]string{
		"root": "4294967296", "round": "1ms", "alpha": "NaN", "beta": "-1", "rho": "0", "explore": "2",
	} {
		if _, err := parseSettings(map[string]string{key: value}); err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("%s=%s: %v", key, value, err)
		}
	}
}
