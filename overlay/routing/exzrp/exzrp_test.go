package exzrp

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

func TestMeshWithoutTrafficFallsSilent(t *testing.T) {
	n := start(t, topology.Sketch(twoZones), sim.Config{})
	n.Run(3 * time.Second)
	simtest.Expect(t, "requests", len(n.requests()), 0)
	n.expectPath("d", "e", "d H e")
	n.Log = nil
	n.Run(time.Minute)
	simtest.Expect(t, "messages", len(n.Log), 0)
}

func TestUnusedPathLeavesNothingBehind(t *testing.T) {
	n := start(t, topology.Line(12), sim.Config{})
	flow := n.Want("1", "12")
	n.Run(time.Minute)
	n.expectPath("1", "12", "1 2 3 4 5 6 7 8 9 10 11 12")
	flow.Stop()
	n.Run(15 * time.Second)
	simtest.Expect(t, "1 has a route", n.Route(1, 12).Usable(), false)
	for _, id := range n.Graph().IDs() {
		simtest.Expect(t, "deadline at "+n.Name(id), n.Protocol(id).Advance(n.Now()).Deadline, routing.Never)
	}
}

func TestBestConnectedRadioBecomesTemporaryHead(t *testing.T) {
	g := topology.Sketch("a~b b~m c~m d~m e~m W-X W~e")
	g.Links[6].Absent = true
	n := start(t, g, sim.Config{})
	n.Run(3 * time.Second)
	n.expectFact("m", "role", "temporary head")
	n.expectFact("b c d e", "zone head", "m")

	n.RestoreLink(6)
	n.Run(3 * time.Second)
	n.expectFact("b c d e m", "zone head", "W")
}

func TestSteadierLinksWinTheElection(t *testing.T) {
	g := topology.Sketch("a~b a~c b~d")
	g.Links[1].Loss = 0.4
	n := start(t, g, sim.Config{})
	n.Run(3 * time.Second)
	n.expectFact("a b d", "zone head", "b")
}

func TestRadiusFollowsConnectivity(t *testing.T) {
	star := topology.Numbered(60)
	for id := overlay.NodeID(2); id <= 30; id++ {
		star.Connect(1, id)
		star.Connect(id, id+30)
	}
	for _, c := range []struct {
		graph        *topology.Graph
		head, radius string
	}{{topology.Line(12), "6", "3"}, {topology.Grid(7, 7), "25", "3"}, {star, "1", "1"}} {
		n := start(t, c.graph, sim.Config{})
		n.Run(3 * time.Second)
		n.expectFact(c.head, "zone radius", c.radius)
	}
}

func TestLinkStatesStayWithinTheRadius(t *testing.T) {
	n := start(t, topology.Line(12), sim.Config{})
	n.Run(3 * time.Second)
	n.expectFact("6", "zone members", "3 4 5 6 7 8 9")
	n.expectFact("6", "gateways", "3 9")
	n.Log = nil
	n.SetDelay(0, 50*time.Millisecond)
	n.Run(10 * time.Second)
	for _, m := range n.Log {
		if m.To > 5 {
			t.Errorf("news of the link from 1 to 2 reached %d", m.To)
		}
	}
	simtest.Expect(t, "there was news", len(n.Log) > 0, true)
}

func TestHeadReturnsThePathWithinItsZone(t *testing.T) {
	n := start(t, topology.Sketch("W-H H~a H~b H~c a~c c~b"), sim.Config{Settings: oneHop})
	n.Run(3 * time.Second)
	n.Want("a", "b")
	n.Run(time.Second)
	simtest.Expect(t, "requests", strings.Join(n.requests(), " "), "a>H")
	simtest.Expect(t, "paths", len(n.Route(n.ID("a"), n.ID("b")).Paths), 2)
}

func TestRequestCrossesByGatewaysAndItsCornersAreCut(t *testing.T) {
	n := start(t, topology.Sketch("V-G W-H G~a G~b H~c H~d b~c a~b"), sim.Config{Settings: oneHop})
	n.Run(3 * time.Second)
	n.Want("a", "d")
	n.Run(time.Second)
	simtest.Expect(t, "requests", strings.Join(n.requests(), " "), "a>G G>b b>c c>H H>d")
	n.Log = nil
	n.Want("d", "a")
	n.Run(time.Second)
	simtest.Expect(t, "requests for the way back", len(n.requests()), 0)
	n.expectPath("a", "d", "a b c H d")
	n.expectPath("d", "a", "d H c b a")
}

func TestLoadDecidesAmongEqualPaths(t *testing.T) {
	for _, busy := range []string{"A", "B"} {
		n := start(t, topology.Sketch("S-A S-B A-R B-R"), sim.Config{})
		n.Start(topology.Demand{From: n.ID("S"), To: n.ID(busy), Rate: 0.8 * topology.DefaultCapacity})
		n.Want("S", "R")
		n.Run(5 * time.Second)
		paths := n.Route(n.ID("S"), n.ID("R")).Paths
		if len(paths) != 2 || paths[1].Hops[0].To != n.ID(busy) || paths[0].Share < 0.7 {
			t.Errorf("with the link to %s busy, the paths are %+v", busy, paths)
		}
	}
}

func TestLeafAsksEveryZoneThatItTouches(t *testing.T) {
	g := topology.Sketch("Z-A A-L L~B B-C C-D D-E E-F")
	g.Node(g.ID("L")).Leaf = true
	n := start(t, g, sim.Config{})
	n.Want("L", "F")
	n.Want("L", "Z")
	n.Want("A", "F")
	n.Run(3 * time.Second)
	n.expectPath("L", "F", "L B C D E F")
	n.expectPath("L", "Z", "L A Z")
	simtest.Expect(t, "A has a route across the leaf", n.Route(n.ID("A"), n.ID("F")).Usable(), false)
}

func TestNodeBehindAMeteredLinkIsFound(t *testing.T) {
	g := topology.Sketch("A-B B-C C~D D~E")
	g.Links[2].Metered = true
	n := start(t, g, sim.Config{})
	n.Want("A", "E")
	n.Run(3 * time.Second)
	n.expectFact("C", "zone members", "A B C")
	n.expectPath("A", "E", "A B C D E")
}

func TestBreakBeyondTheZoneIsReportedAtOnce(t *testing.T) {
	n := start(t, topology.Sketch("S-A A-B B-C C-D D-R D-R:5ms C-X:20ms X-Y Y-R"), sim.Config{Settings: oneHop})
	n.Want("S", "R")
	n.Run(3 * time.Second)
	for _, c := range []struct {
		link int
		path string
	}{{4, "S A B C D R"}, {5, "S A B C X Y R"}} {
		n.FailLink(c.link)
		n.Run(400 * time.Millisecond)
		n.expectPath("S", "R", c.path)
	}
}

func TestRelayThatDropsFramesIsAvoided(t *testing.T) {
	for _, settings := range []map[string]string{nil, oneHop} {
		n := start(t, topology.Sketch("S-A A-M M-R S-B:9ms B-C C-R"), sim.Config{Settings: settings})
		n.Swallow(n.ID("M"), true)
		n.Want("S", "R")
		n.Run(3 * time.Second)
		n.expectPath("S", "R", "S B C R")
	}
}

// Only nodes two hops and more from m remember its earlier life, in which its link states ran high.
func TestRestartedNodeIsBelievedByThoseBeyondItsNeighbours(t *testing.T) {
	n := start(t, topology.Sketch("m-A A-B B-C m-x"), sim.Config{})
	for range 10 {
		n.CloseLink(3)
		n.Run(time.Second)
		n.RestoreLink(3)
		n.Run(time.Second)
	}
	for _, node := range []string{"m", "A", "B", "x"} {
		n.RestartNode(n.ID(node))
	}
	n.Run(5 * time.Second)
	n.expectPath("C", "m", "C B A m")
}

func TestSettings(t *testing.T) {
	for _, c := range []struct {
		key, value string
		ok         bool
	}{
		{"max-radius", "8", true}, {"max-radius", "9", false}, {"max-radius", "0", false}, {"zone-size", "1", false},
		{"handover", "5s", true}, {"handover", "0s", false}, {"lifetime", "1s", false}, {"lifetime", "soon", false},
	} {
		_, err := New(routing.Config{Self: 1, Rand: rand.New(rand.NewPCG(1, 1)), Settings: map[string]string{c.key: c.value}})
		simtest.Expect(t, c.key+"="+c.value+" is accepted", err == nil, c.ok)
	}
}
