package conformance

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/overlay/routing"
)

// neverLoop lists the protocols that promise no loop at any instant.
var neverLoop = []string{"adaptive", "loopfree"}

func TestConnectedPairsDeliverAfterFaults(t *testing.T) {
	forEachTrial(t, func(t *trial) {
		t.start()
		t.net.WatchLoops()
		t.somePairs()
		t.net.Run(time.Duration(t.random.IntN(20)) * time.Second)
		t.misfortune(12)
		t.expectDelivery()
		if loops, count := t.net.Loops(); count > 0 && slices.Contains(neverLoop, t.protocol) {
			t.Errorf("%d loops formed, the first %+v", count, loops[0])
		}
	})
}

func TestPartitionIsGivenUpAndHeals(t *testing.T) {
	forEachTrial(t, func(t *trial) {
		t.start()
		var flows []*sim.Flow
		for _, pair := range t.graph.AllPairs() {
			flows = append(flows, t.net.Start(pair))
		}
		t.expectDelivery()

		cut := t.partition()
		staleRoute := func() string {
			for _, pair := range t.graph.AllPairs() {
				if route := t.net.Route(pair.From, pair.To); route.Usable() && !t.net.Connected(pair.From, pair.To) {
					return fmt.Sprintf("%d cannot reach %d, yet has %+v", pair.From, pair.To, route)
				}
			}
			return ""
		}
		// Traffic must not keep a dead route alive, and its end must not bring one back.
		t.eventually(staleRoute)
		for _, flow := range flows {
			flow.Stop()
		}
		t.net.Run(sim.DefaultHold)
		t.eventually(staleRoute)

		t.somePairs()
		t.net.Run(sim.DefaultHold)
		for _, link := range cut {
			t.net.RestoreLink(link)
		}
		t.expectDelivery()
	})
}

// partition fails the links between the lower ids and the higher, and returns them.
func (t *trial) partition() (cut []int) {
	border := max(2, t.anyNode())
	for i, link := range t.graph.Links {
		if (link.A < border) != (link.B < border) {
			t.net.FailLink(i)
			cut = append(cut, i)
		}
	}
	return cut
}

// A node changes often, so that its sequence numbers run high, and restarts. It
// then has a link that it never had, which is the only way to one of its neighbours.
func TestRestartedNodeIsBelieved(t *testing.T) {
	forEachTrial(t, func(t *trial) {
		node := t.anyNode()
		t.graph.Node(node).Leaf = false
		before, after := len(t.graph.Links), len(t.graph.Links)+1
		t.graph.Connect(node, t.graph.Add("before"))
		t.graph.Connect(node, t.graph.Add("after")).Absent = true
		t.start()
		t.somePairs()
		t.net.Start(topology.Demand{From: node, To: t.net.ID("after")})
		for range 6 {
			t.net.CloseLink(before)
			t.net.Run(3 * time.Second)
			t.net.RestoreLink(before)
			t.net.Run(3 * time.Second)
		}
		t.net.FailNode(node)
		t.net.FailLink(before)
		t.net.RestoreLink(after)
		t.net.Run(time.Duration(t.random.IntN(2)) * 10 * time.Second)
		t.net.RestoreNode(node)
		t.expectDelivery()
	})
}

func TestEachParallelLinkServesAlone(t *testing.T) {
	forEachTrial(t, func(t *trial) {
		t.graph = topology.Sketch("A-B B-C:2ms B~C:5ms C-D")
		t.start()
		t.net.StartAll(t.graph.AllPairs())
		for _, link := range []int{1, 2} {
			t.net.Run(5 * time.Second)
			t.net.FailLink(link)
			t.expectDelivery()
			t.net.RestoreLink(link)
		}
	})
}

func TestUnknownSettingIsRefused(t *testing.T) {
	for _, name := range protocols.Names() {
		_, err := protocols.New(name, routing.Config{
			Self: 1, Rand: rand.New(rand.NewPCG(1, 1)), Keys: sim.Keys{Self: 1, Members: 1},
			Settings: map[string]string{"no-such-setting": "1"},
		})
		if err == nil {
			t.Errorf("%s accepts it", name)
		}
	}
}
