package loopfree

import (
	"flag"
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

var runs = flag.Uint64("runs", 300, "how many seeded runs to search for loops")

var unblocked = map[string]string{"blocking": "false"}

func start(t *testing.T, sketch string, settings map[string]string) *sim.Network {
	net := simtest.New(t, topology.Sketch(sketch), sim.Config{Protocol: New, Settings: settings})
	net.Run(time.Second)
	net.WatchLoops()
	return net
}

func way(net *sim.Network, from, to string) string {
	path := net.Trace(net.ID(from), net.ID(to)).Main()
	if path.Outcome != sim.Delivered {
		return "nowhere"
	}
	return net.Names(path.Nodes)
}

// The paper's line, with its costly detour.
const line = "1-2 2-3 3-4 4-5 1-5:20ms"

func TestPapersLoopsFormOnlyWithoutBlocking(t *testing.T) {
	for want, settings := range map[string]map[string]string{"": nil, "3 4, 2 3, 1 2": unblocked} {
		net := start(t, line, settings)
		net.CloseLink(net.Link(4, 5))
		net.Run(time.Second)
		var got []string
		loops, _ := net.Loops()
		for _, loop := range loops {
			if loop.To == 5 {
				got = append(got, net.Names(slices.Sorted(slices.Values(loop.Nodes))))
			}
		}
		if got := strings.Join(got, ", "); got != want {
			t.Errorf("settings %v: loops %q, want %q", settings, got, want)
		}
		if got := way(net, "4", "5"); got != "4 3 2 1 5" {
			t.Errorf("settings %v: 4 goes %s", settings, got)
		}
	}
}

func TestUpstreamNextHopIsBlockedThenReleased(t *testing.T) {
	net := start(t, line, nil)
	net.CloseLink(net.Link(4, 5))
	net.Run(time.Millisecond / 2)
	if got := net.Fact(4, "blocked next hops"); got != "3 towards 5" {
		t.Errorf("blocked at first: %s", got)
	}
	net.Run(50 * time.Millisecond)
	if got := net.Fact(4, "blocked next hops"); got != "none" {
		t.Errorf("blocked at last: %s", got)
	}
}

// eventful runs a random network through its start and three events, which may
// overlap, with delayed messages. It returns the number of loops that formed.
func eventful(t *testing.T, seed uint64, settings map[string]string) int {
	random := rand.New(rand.NewPCG(seed, 7))
	g := topology.Random(random, 4+random.IntN(8))
	net := simtest.New(t, g, sim.Config{Protocol: New, Settings: settings, Seed: seed, Jitter: time.Duration(random.IntN(100)) * time.Millisecond})
	net.WatchLoops()
	for range 3 {
		net.Run(time.Millisecond << random.IntN(13))
		link, node := random.IntN(len(g.Links)), overlay.NodeID(1+random.IntN(len(g.Nodes)))
		switch random.IntN(6) {
		case 0:
			net.CloseLink(link)
		case 1:
			net.FailLink(link)
			net.After(time.Millisecond<<random.IntN(13), func() { net.RestoreLink(link) })
		case 2:
			net.FailNode(node)
		case 3:
			net.RestartNode(node)
		default:
			net.SetDelay(link, time.Duration(1+random.IntN(100))*time.Millisecond)
		}
	}
	net.Run(20 * time.Second)
	for _, pair := range g.AllPairs() {
		if net.Trace(pair.From, pair.To).Delivers() != net.Connected(pair.From, pair.To) {
			t.Fatalf("seed %d: %d to %d goes %+v", seed, pair.From, pair.To, net.Trace(pair.From, pair.To))
		}
	}
	_, count := net.Loops()
	return count
}

func TestNoLoopEverForms(t *testing.T) {
	// In these, a silent link comes back after one end has stopped waiting for the other.
	for _, seed := range []uint64{872, 885, 1016} {
		if count := eventful(t, seed, nil); count > 0 {
			t.Errorf("seed %d: %d loops", seed, count)
		}
	}
	for seed := range *runs {
		if count := eventful(t, seed, nil); count > 0 {
			t.Fatalf("seed %d: %d loops", seed, count)
		}
	}
}

func TestTheSameRunsLoopWithoutBlocking(t *testing.T) {
	looped := 0
	for seed := range uint64(40) {
		looped += min(1, eventful(t, seed, unblocked))
	}
	t.Logf("%d of 40 runs loop", looped)
	if looped < 10 {
		t.Error("too few: the runs are too gentle to prove anything")
	}
}

func TestEveryDownstreamNeighbourIsANextHop(t *testing.T) {
	net := start(t, "S-A:5ms A-D:5ms S-B:5ms B-D:5ms S-C:30ms C-D:5ms S-U:1ms", nil)
	var got []string
	var shares []float64
	for _, next := range net.Route(net.ID("S"), net.ID("D")).Next {
		got, shares = append(got, net.Names(next.Via)), append(shares, next.Share)
	}
	if !slices.Equal(got, []string{"A", "B", "C"}) || !slices.Equal(shares, []float64{0.5, 0.5, 0}) {
		t.Errorf("next hops %v with shares %v", got, shares)
	}
}

func TestConvergesQuicklyAndFallsSilent(t *testing.T) {
	g := topology.Grid(5, 5)
	net := simtest.New(t, g, sim.Config{Protocol: New})
	if c := simtest.Converge(t, net, g.AllPairs(), time.Second); c.After > 100*time.Millisecond {
		t.Errorf("converged after %v", c.After)
	}
	before := net.Control()
	net.SetDelay(0, topology.DefaultDelay*11/10)
	net.Run(time.Hour)
	if sent := net.Control().Since(before); sent.Messages > 0 {
		t.Errorf("an idle hour and a small change of delay cost %+v", sent)
	}
}

// The way round is through a neighbour that is upstream, and the silent one never acknowledges.
func TestSilentNeighbourDoesNotHoldUpTheWayRound(t *testing.T) {
	g := topology.Sketch("S-A A-D S-B:9ms B-D:9ms")
	net := simtest.New(t, g, sim.Config{Protocol: New, DownAfter: time.Minute})
	net.Run(time.Second)
	net.FailLink(0)
	net.Run(600 * time.Millisecond)
	if got := net.Route(net.ID("S"), net.ID("D")); len(got.Next) != 1 || net.Names(got.Next[0].Via) != "B" {
		t.Errorf("S has %+v", got)
	}
}

func TestSuspectLinkIsUsedWhenItIsTheOnlyOne(t *testing.T) {
	net := start(t, "S-A A-B B-C C-D", nil)
	for _, end := range []string{"A", "B"} {
		for _, link := range net.Links(net.ID(end)) {
			if link.Suspect = net.Name(link.Peer) == "A" || net.Name(link.Peer) == "B"; link.Suspect {
				net.Protocol(net.ID(end)).LinkMeasured(0, link)
			}
		}
		net.Send(net.ID(end), net.ID("D")) // wakes the node
	}
	net.Run(time.Second)
	if got := net.Route(net.ID("S"), net.ID("D")); way(net, "S", "D") != "S A B C D" || got.Next[0].Cost < routing.SuspectCost {
		t.Errorf("S has %+v, and goes %s", got, way(net, "S", "D"))
	}
}

func TestBetterLinkInterruptsNothing(t *testing.T) {
	g := topology.Sketch("S-A:20ms A-D:20ms S-B:10ms B-D:1ms S-C:1ms C-D:50ms C-B:60ms")
	g.Links[3].Absent = true
	net := simtest.New(t, g, sim.Config{Protocol: New, Jitter: 30 * time.Millisecond})
	net.Run(time.Second)
	net.OnRoute = func(at overlay.NodeID, route routing.Route) {
		if !route.Usable() {
			t.Errorf("%s had no route to %s", net.Name(at), net.Name(route.To))
		}
	}
	net.RestoreLink(3)
	net.Run(time.Second)
	if got := way(net, "S", "D"); got != "S B D" {
		t.Errorf("S goes %s", got)
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, value := range []string{"-1", "11", "NaN", "wide"} {
		if _, err := New(routing.Config{Settings: map[string]string{"spread": value}}); err == nil {
			t.Errorf("spread=%s was accepted", value)
		}
	}
}

// A start takes a round for each hop that its news crosses, which must not pass for a storm.
func TestADeepNetworkConvergesAtThePaceOfItsLinks(t *testing.T) {
	const nodes = 120
	graph := topology.Line(nodes)
	for i := range graph.Links {
		graph.Links[i].Delay = 10 * time.Millisecond
	}
	net := simtest.New(t, graph, sim.Config{Protocol: New})
	if got := simtest.Converge(t, net, []topology.Demand{{From: 1, To: nodes}}, time.Second).After; got > 1500*time.Millisecond {
		t.Errorf("the ends, 1.19 s apart, were joined after %v", got)
	}
}
