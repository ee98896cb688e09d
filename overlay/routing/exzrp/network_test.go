package exzrp

import (
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
)

type network struct{ *simtest.Logged }

// oneHop keeps zones small, so that a small sketch has several.
var oneHop = map[string]string{"max-radius": "1"}

func start(t *testing.T, graph *topology.Graph, config sim.Config) *network {
	config.Protocol = New
	return &network{simtest.NewLogged(t, graph, config)}
}

// expectFact checks a fact at each of some nodes.
func (n *network) expectFact(nodes, fact, want string) {
	n.TB.Helper()
	for _, node := range strings.Fields(nodes) {
		simtest.Expect(n.TB, fact+" at "+node, n.Fact(n.ID(node), fact), want)
	}
}

func (n *network) expectPath(from, to, want string) {
	n.TB.Helper()
	trace := n.Trace(n.ID(from), n.ID(to))
	if got := n.Names(trace.Main().Nodes); got != want || !trace.Delivers() {
		n.TB.Errorf("traffic goes %s (delivered: %v), want %s", got, trace.Delivers(), want)
	}
}

// hops lists, in order, the links that some kinds of message have crossed.
func (n *network) hops(kinds ...kind) []string {
	var hops []string
	for _, m := range n.Log {
		if slices.Contains(kinds, kind(m.Data[1])) {
			hops = append(hops, n.Name(m.From)+">"+n.Name(m.To))
		}
	}
	return hops
}

func (n *network) requests() []string { return n.hops(kindAsk, kindBorder, kindSteer) }
