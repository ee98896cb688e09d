package linkmap

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// mapOf returns the first node's map of a graph. A link's id is its index plus one, at both ends.
func mapOf(tb testing.TB, g *topology.Graph) *Map {
	m := newMap(1)
	for _, id := range g.IDs() {
		origin := m
		if id != 1 {
			origin = newMap(id)
		}
		origin.nodes[Self].leaf = g.Node(id).Leaf
		for k, l := range g.Links {
			if l.A == id || l.B == id {
				origin.SetLink(routing.Link{ID: overlay.LinkID(k + 1), PeerLink: overlay.LinkID(k + 1), Peer: l.A + l.B - id, RTT: 2 * l.Delay, Metered: l.Metered})
			}
		}
		if origin.Originate(0); id != 1 {
			accept(tb, m, recordOf(origin, Self), Newer)
		}
	}
	return m
}

func bellmanFord(m *Map, root Index, rootRelays bool) []routing.Cost {
	costs := slices.Repeat([]routing.Cost{Unreachable}, m.Len())
	costs[root] = 0
	for range m.Len() {
		for from := range Index(m.Len()) {
			for e := range m.Edges(from) {
				if !m.Leaf(from) || (from == root && rootRelays) {
					costs[e.To] = min(costs[e.To], costs[from]+e.Cost())
				}
			}
		}
	}
	return costs
}

func TestTreeAgreesWithBellmanFord(t *testing.T) {
	var tree Tree
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		g := topology.Random(random, 2+random.IntN(20))
		for k := range g.Links {
			g.Links[k].Delay = time.Duration(1+random.IntN(2)) * time.Millisecond // for ties
		}
		m := mapOf(t, g)
		tree.Search(m, Self, nil)
		for to, want := range bellmanFord(m, Self, true)[1:] {
			to := Index(to + 1)
			var sum routing.Cost
			from := Self
			for _, hop := range tree.Path(to) {
				e, _ := m.Edge(from, hop.Link)
				from, sum = e.To, sum+e.Cost()
			}
			var firsts []overlay.LinkID
			for e := range m.Edges(Self) {
				if e.Cost()+bellmanFord(m, e.To, false)[to] == want {
					firsts = append(firsts, e.Link)
				}
			}
			got := slices.Sorted(slices.Values(tree.AppendFirstLinks(nil, to)))
			if tree.Cost(to) != want || sum != want || from != to || (len(firsts) <= routing.MaxPaths && !slices.Equal(got, firsts)) {
				t.Fatalf("seed %d, node %d: cost %d, path %d, first links %v; want %d and %v", seed, to, tree.Cost(to), sum, got, want, firsts)
			}
		}
	}
}

func TestDisjointPaths(t *testing.T) {
	for sketch, want := range map[string]string{
		"S-D":                               "D",
		"S-A B-D":                           "",
		"S-D S-D:5ms":                       "D, D",
		"S-A S-A:2ms A-D":                   "A D, A D",
		"S-A A-D A-B B-D S-C:90ms C-D:90ms": "A D, C D, A B D",
		// Each link of the cheapest path is needed by one of the two that are disjoint.
		"S-A A-B B-D S-B:9ms A-D:10ms": "A B D, B D, A D",
	} {
		g := topology.Sketch(sketch)
		m := mapOf(t, g)
		to, _ := m.Index(g.ID("D"))
		var got []string
		for _, path := range new(Tree).Disjoint(m, Self, to, nil, nil, 3) {
			var names []string
			for _, hop := range path {
				names = append(names, g.Node(hop.To).Name)
			}
			got = append(got, strings.Join(names, " "))
		}
		if got := strings.Join(got, ", "); got != want {
			t.Errorf("%s: got %q, want %q", sketch, got, want)
		}
	}
}

func TestDisjointPathsFitInAHeader(t *testing.T) {
	m := mapOf(t, topology.Line(overlay.MaxPathHops+3))
	for to, want := range map[Index]int{overlay.MaxPathHops + 1: 1, overlay.MaxPathHops + 2: 0} {
		if got := len(new(Tree).Disjoint(m, Self, to, nil, nil, 2)); got != want {
			t.Errorf("%d paths of %d links, want %d", got, to, want)
		}
	}
}

func BenchmarkSearch(b *testing.B) {
	m := mapOf(b, topology.Random(rand.New(rand.NewPCG(1, 0)), 2000))
	var tree Tree
	for b.Loop() {
		tree.Search(m, Self, nil)
	}
}
