package fcdr

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay/routing"
)

func TestMeshWithoutTrafficIsSilent(t *testing.T) {
	n := start(t, topology.Sketch(paperLinks), sim.Config{})
	n.Run(time.Minute)
	n.RestartNode(n.ID("B"))
	n.Run(time.Minute)
	simtest.Expect(t, "messages", len(n.Log), 0)
	n.expectPath("A", "B", "A B")
}

func TestUnusedRouteLeavesNothingBehind(t *testing.T) {
	n := start(t, topology.Sketch(paperLinks), sim.Config{})
	flow := n.Want("S", "R")
	n.Run(time.Minute)
	n.expectRoles("A B C D E R S", "F G H J K", "I L M")
	flow.Stop()
	n.Run(15 * time.Second)
	simtest.Expect(t, "S has a route", n.Route(n.ID("S"), n.ID("R")).Usable(), false)
	for _, id := range n.Graph().IDs() {
		p := n.Protocol(id).(*protocol)
		simtest.Expect(t, "entries at "+n.Name(id), len(p.routes.all)+len(p.routes.byEnd)+len(p.roles.told)+len(p.attempts), 0)
		simtest.Expect(t, "deadline at "+n.Name(id), p.Advance(n.Now()).Deadline, routing.Never)
	}
}

func TestTargetPicksTheBestCopyRatherThanTheFirst(t *testing.T) {
	g := topology.Sketch("S-A A-M M-R S-B:5ms B-M:5ms")
	g.Links[1].Loss = 0.2
	n := start(t, g, sim.Config{})
	n.Run(5 * time.Second)
	n.Want("S", "R")
	n.Run(time.Second)
	n.expectPath("S", "R", "S B M R")
}

func TestNeighbourIsSoughtOnlyIfADetourCouldBeBetter(t *testing.T) {
	n := start(t, topology.Sketch("S-R:30ms S-A A-R"), sim.Config{})
	n.Want("A", "R")
	n.Run(time.Second)
	simtest.Expect(t, "messages", len(n.Log), 0)
	n.Want("S", "R")
	n.Run(time.Second)
	n.expectPath("S", "R", "S A R")
}

func TestRequestFollowsAKnownRoute(t *testing.T) {
	n := paperNetwork(t, 1)
	n.Log = nil
	n.Want("M", "R")
	n.Run(time.Second)
	simtest.Expect(t, "RREQ", n.hops(kindRREQ, 0), "B>C C>D D>E E>R J>B J>L K>E L>K M>J")
}

func TestWayBackNeedsNoFlood(t *testing.T) {
	n := paperNetwork(t, 1)
	n.Log = nil
	n.Want("R", "S")
	n.Run(time.Second)
	n.FailNode(n.ID("B"))
	n.Run(time.Second)
	n.expectPath("R", "S", "R E D C H G F A S")
	simtest.Expect(t, "RREQ", n.count(kindRREQ), 0)
}

func TestRepairReachesANodeWhoseLinkAloneFailed(t *testing.T) {
	n := start(t, topology.Sketch("S-A A-R A-X X-R"), sim.Config{})
	n.Want("S", "R")
	n.Run(time.Second)
	n.Log = nil
	n.FailLink(n.Link(n.ID("A"), n.ID("R")))
	n.Run(300 * time.Millisecond)
	n.expectPath("S", "R", "S A X R")
	simtest.Expect(t, "RREQ", n.count(kindRREQ), 0)

	n.RestoreLink(n.Link(n.ID("A"), n.ID("R")))
	n.Run(9 * time.Second)
	n.expectPath("S", "R", "S A R")
}

func TestUnansweredRepairTimesOut(t *testing.T) {
	n := start(t, topology.Sketch("S-A A-R A-X X-R S-Y:9ms Y-R:9ms"), sim.Config{SuspectAfter: time.Minute})
	n.Want("S", "R")
	n.Run(time.Second)
	n.FailNode(n.ID("X"))
	n.CloseLink(n.Link(n.ID("A"), n.ID("R")))
	n.Run(1200 * time.Millisecond)
	n.expectPath("S", "R", "S Y R")
}

func TestParallelLinksArePathsAndNeedNoRepair(t *testing.T) {
	n := start(t, topology.Sketch("S-A A-B A-B B-R"), sim.Config{})
	n.Want("S", "R")
	n.Run(time.Second)
	simtest.Expect(t, "branches", len(n.Trace(n.ID("S"), n.ID("R"))), 2)
	n.Log = nil
	n.FailLink(1)
	n.Run(300 * time.Millisecond)
	simtest.Expect(t, "paths", len(n.Route(n.ID("S"), n.ID("R")).Paths), 1)
	n.expectPath("S", "R", "S A B R")
	n.Run(5 * time.Second)
	n.RestoreLink(1)
	n.Run(time.Second)
	simtest.Expect(t, "paths", len(n.Route(n.ID("S"), n.ID("R")).Paths), 2)
	simtest.Expect(t, "RRES and RREQ", n.count(kindRRES)+n.count(kindRREQ), 0)
}

func TestLeafNeitherRelaysNorRepairs(t *testing.T) {
	g := topology.Sketch("S-A:5ms A-R:5ms S-L L-R A-L")
	g.Node(g.ID("L")).Leaf = true
	n := start(t, g, sim.Config{})
	n.Want("S", "R")
	n.Run(time.Second)
	n.expectPath("S", "R", "S A R")
	simtest.Expect(t, "the leaf's role", n.Fact(n.ID("L"), "role"), "initial")
	n.FailNode(n.ID("A"))
	n.Run(5 * time.Second)
	simtest.Expect(t, "S has a route", n.Route(n.ID("S"), n.ID("R")).Usable(), false)
}

func TestRelayThatDropsFramesIsAvoided(t *testing.T) {
	n := start(t, topology.Sketch("S-A A-R S-B:9ms B-R:9ms"), sim.Config{})
	n.Swallow(n.ID("A"), true)
	n.Want("S", "R")
	n.Run(2 * time.Second)
	n.expectPath("S", "R", "S B R")
}

func TestUnreachableTargetIsSoughtEverMoreRarely(t *testing.T) {
	n := start(t, topology.Sketch("S-A R-B"), sim.Config{})
	flow := n.Want("S", "R")
	n.Run(20 * time.Second)
	simtest.Expect(t, "requests in the first 20 s", n.count(kindRREQ), 8)
	n.Log = nil
	n.Run(80 * time.Second)
	simtest.Expect(t, "requests in the next 80 s", n.count(kindRREQ), 10)
	flow.Stop()
	n.Log = nil
	n.Run(time.Minute)
	simtest.Expect(t, "requests once the traffic has stopped", n.count(kindRREQ), 0)
}

func TestSettings(t *testing.T) {
	for _, c := range []struct {
		key, value string
		ok         bool
	}{
		{"collect", "0s", true}, {"collect", "-1ms", false}, {"repair", "2s", true}, {"repair", "0s", false},
		{"lifetime", "1m", true}, {"lifetime", "1s", false}, {"lifetime", "soon", false},
	} {
		_, err := New(routing.Config{Self: 1, Rand: rand.New(rand.NewPCG(1, 1)), Settings: map[string]string{c.key: c.value}})
		simtest.Expect(t, c.key+"="+c.value+" is accepted", err == nil, c.ok)
	}
}
