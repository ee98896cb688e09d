package fcdr

import (
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
)

type network struct{ *simtest.Logged }

func start(t *testing.T, graph *topology.Graph, config sim.Config) *network {
	config.Protocol = New
	return &network{simtest.NewLogged(t, graph, config)}
}

// expectPath checks the source's own route, which a relay's repair alone would not change.
func (n *network) expectPath(from, to, want string) {
	n.TB.Helper()
	nodes := []overlay.NodeID{n.ID(from)}
	if paths := n.Route(n.ID(from), n.ID(to)).Paths; len(paths) > 0 {
		for _, hop := range paths[0].Hops {
			nodes = append(nodes, hop.To)
		}
	}
	simtest.Expect(n.TB, "path", n.Names(nodes), want)
	simtest.Expect(n.TB, "it delivers", n.Trace(n.ID(from), n.ID(to)).Delivers(), true)
}

func (n *network) sent(k kind) []sim.Message {
	return slices.DeleteFunc(slices.Clone(n.Log), func(m sim.Message) bool { return kind(m.Data[1]) != k })
}

func (n *network) count(k kind) int { return len(n.sent(k)) }

// hops lists the links that a kind of message crossed, but for those to one node.
func (n *network) hops(k kind, except overlay.NodeID) string {
	var hops []string
	for _, m := range n.sent(k) {
		if m.To != except {
			hops = append(hops, n.Name(m.From)+">"+n.Name(m.To))
		}
	}
	slices.Sort(hops)
	return strings.Join(hops, " ")
}

func (n *network) senders(k kind) string {
	var names []string
	for _, m := range n.sent(k) {
		names = append(names, n.Name(m.From))
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), " ")
}
