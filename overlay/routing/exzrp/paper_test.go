package exzrp

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing/loopfree"
)

func somePairs(random *rand.Rand, nodes []overlay.NodeID, count int) (pairs []topology.Demand) {
	for range count {
		order := random.Perm(len(nodes))
		pairs = append(pairs, topology.Demand{From: nodes[order[0]], To: nodes[order[1]]})
	}
	return pairs
}

func TestWiredNodesBecomeHeads(t *testing.T) {
	const backbone = 9
	for seed := range uint64(2) {
		g, _ := topology.Field{Nodes: 45, Wired: backbone}.Generate(rand.New(rand.NewPCG(seed, 1)))
		n := start(t, g, sim.Config{Seed: seed})
		n.Run(3 * time.Second)
		for _, id := range g.IDs() {
			head := n.ID(n.Fact(id, "zone head"))
			if head > backbone || (head == id) != (id <= backbone) {
				t.Errorf("seed %d: node %d has head %d, where nodes 1 to %d are wired", seed, id, head, backbone)
			}
		}
	}
}

// H heads a zone with the backups a, b and c. G heads another, which the radios reach through e and f.
const twoZones = "H-W W-G H~a H~b H~c H~d a~b b~c a~c a~d c~e H~e H~y a~y e~f f~g g~h h~G G~x"

func TestBackupTakesOverTheZone(t *testing.T) {
	for seed := range uint64(5) {
		n := start(t, topology.Sketch(twoZones), sim.Config{Seed: seed})
		n.Run(5 * time.Second)
		n.expectFact("H a b c d e", "zone head", "H")
		n.expectFact("H d", "backup heads", "a c b")
		n.expectFact("a b c", "role", "backup head")
		for _, fact := range []string{"zone members", "gateways"} {
			n.expectFact("a b c", fact, n.Fact(n.ID("H"), fact))
		}

		n.FailNode(n.ID("H"))
		n.RunUntil(time.Second, func() bool {
			for _, node := range []string{"a", "b", "c", "d", "e"} {
				if zone := n.Fact(n.ID(node), "zone"); zone != "" && zone != "H" {
					t.Fatalf("seed %d: %s has left for zone %s", seed, node, zone)
				}
			}
			return false
		})
		n.expectFact("a", "role", "succeeding head")
		n.expectFact("a b c d e", "zone head", "a")
		n.expectFact("a b c d e", "zone", "H")
		n.Want("d", "x")
		n.Run(200 * time.Millisecond)
		n.expectPath("d", "x", "d a c e f g h G x")

		n.RestoreNode(n.ID("H"))
		n.Run(3 * time.Second)
		n.expectFact("a b c d e", "zone head", "H")
	}
}

func TestBackupThatMovesAwayDoesNotTakeOver(t *testing.T) {
	n := start(t, topology.Sketch(twoZones), sim.Config{})
	n.Run(5 * time.Second)
	n.FailLink(n.Link(n.ID("H"), n.ID("a")))
	if n.RunUntil(5*time.Second, func() bool { return n.Fact(n.ID("a"), "zone head") == "a" }) {
		t.Error("a has taken over from a head that is alive")
	}
	n.expectFact("a", "zone head", "H")
	n.expectFact("H", "backup heads", "c b")
}

func TestKillingAHeadInterruptsNoTrafficThatDidNotCrossIt(t *testing.T) {
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 2))
		g, _ := topology.Field{Nodes: 30, Wired: 6}.Generate(random)
		pairs := somePairs(random, g.IDs()[6:], 30)
		n := start(t, g, sim.Config{Seed: seed, Pace: time.Millisecond, Settings: oneHop})
		n.Run(time.Second)
		n.StartAll(pairs)
		n.Run(time.Second)
		crosses := func(pair topology.Demand, node overlay.NodeID) bool {
			return slices.ContainsFunc(n.Trace(pair.From, pair.To), func(p sim.Path) bool { return slices.Contains(p.Nodes, node) })
		}
		headOf := func(pair topology.Demand) overlay.NodeID { return n.ID(n.Fact(pair.From, "zone head")) }
		// The head to kill is that of a source whose traffic goes round it.
		head := headOf(pairs[slices.IndexFunc(pairs, func(pair topology.Demand) bool { return !crosses(pair, headOf(pair)) })])
		spared := slices.DeleteFunc(slices.Clone(pairs), func(pair topology.Demand) bool { return crosses(pair, head) })

		watch := n.Watch(spared)
		n.FailNode(head)
		if n.RunUntil(12*time.Second, func() bool { return watch.Health().Delivered < 1 }) {
			t.Errorf("seed %d: of %d flows that did not cross head %d, some were cut at %v", seed, len(spared), head, n.Now())
		}
		simtest.Expect(t, "share delivered in the end", n.Watch(pairs).Health().Delivered, 1)
	}
}

func TestRoamingNodeIsFoundInItsNewZone(t *testing.T) {
	g := topology.Sketch("s~1 1-2 2-3 3-4 4-5 5-6 6-7 7-8 8-9 9-10 m~5 m~10")
	old, next := len(g.Links)-2, len(g.Links)-1
	g.Links[next].Absent = true
	n := start(t, g, sim.Config{})
	n.Want("s", "m")
	n.Run(3 * time.Second)
	n.expectPath("s", "m", "s 1 2 3 4 5 m")
	n.expectFact("m", "zone head", "5")

	n.FailLink(old)
	n.RestoreLink(next)
	n.Run(time.Second)
	n.expectFact("m", "zone head", "10")
	n.expectPath("s", "m", "s 1 2 3 4 5 6 7 8 9 10 m")
	n.expectPath("m", "s", "m 10 9 8 7 6 5 4 3 2 1 s")
}

// The radios make a way that is quicker and has fewer hops than the backbone.
const radioShortcut = "s~A A-B:3ms B-C:3ms C-D:3ms D-E:3ms E-F:3ms F~r s~u u~v v~w w~r"

func TestTrafficBetweenZonesPrefersTheBackbone(t *testing.T) {
	for radius := 1; radius <= 4; radius++ {
		n := start(t, topology.Sketch(radioShortcut), sim.Config{Settings: map[string]string{"max-radius": fmt.Sprint(radius)}})
		n.Run(3 * time.Second)
		n.Want("s", "r")
		n.Run(time.Second)
		n.expectPath("s", "r", "s A B C D E F r")
	}
}

func TestInteractiveTrafficTakesTheQuickestInterface(t *testing.T) {
	n := start(t, topology.Sketch(radioShortcut), sim.Config{})
	n.Run(3 * time.Second)
	n.Start(topology.Demand{From: n.ID("s"), To: n.ID("r"), Class: overlay.Interactive})
	n.Run(time.Second)
	n.expectPath("s", "r", "s u v w r")
}

func TestMobileLeavesCostFewerControlBytesThanWithLoopfree(t *testing.T) {
	const moving = 2 * time.Second
	cost := func(config sim.Config) (sent sim.Control, delivered float64) {
		random := rand.New(rand.NewPCG(1, 3))
		g, events := topology.Field{Nodes: 200, Leaves: true, Move: moving}.Generate(random)
		pairs := somePairs(random, g.IDs()[40:], 5)
		config.Pace = 100 * time.Millisecond
		net := simtest.New(t, g, config)
		net.Run(4 * time.Second)
		before := net.Control() // starting up is left out, which favours loopfree
		net.StartAll(pairs)
		net.Schedule(events)
		net.Run(moving + 4*time.Second)
		return net.Control().Since(before), net.Watch(pairs).Health().Delivered
	}
	zoned, delivered := cost(sim.Config{Protocol: New})
	flooded, _ := cost(sim.Config{Protocol: loopfree.New})
	t.Logf("exzrp %+v, loopfree %+v", zoned, flooded)
	simtest.Expect(t, "share delivered", delivered, 1)
	if zoned.Bytes >= flooded.Bytes {
		t.Errorf("exzrp sent %d bytes, and loopfree only %d", zoned.Bytes, flooded.Bytes)
	}
}
