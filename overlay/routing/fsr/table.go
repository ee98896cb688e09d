package fsr

import (
	"cmp"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// Next hops share the flows evenly if they cost at most a tenth more than the best.
const toleranceFraction = 10

// table turns the map into routes.
type table struct {
	links   *linkmap.Map
	scopes  *scopes
	version uint64 // of the map that the routes come from
	tree    linkmap.Tree
	// beyond holds the paths from each neighbour, which tell whether it is nearer
	// to a destination than this node is.
	beyond    map[linkmap.Index]*linkmap.Tree
	entries   []entry
	releaseAt routing.Time // the earliest heldUntil
}

type entry struct {
	next    []routing.NextHop
	reached bool
	hops    int
	// heldUntil is when the last route to a node that is off the map is withdrawn.
	heldUntil routing.Time
}

// exit is one of this node's links, with the paths from its far end.
type exit struct {
	linkmap.Edge
	beyond *linkmap.Tree
}

// changes is what came of a new map.
type changes struct {
	routes []routing.Route
	// newcomers are the entries that lead to nodes which have just come within reach.
	newcomers []linkmap.Index
	// rerouted are the links that now carry traffic on a way that is new, or has
	// a new cost. On its old map, the neighbour may well send that traffic astray.
	rerouted []overlay.LinkID
}

func (t *table) update(now routing.Time) (c changes) {
	if t.version == t.links.Version() && now < t.releaseAt {
		return c
	}
	t.version, t.releaseAt = t.links.Version(), routing.Never
	t.entries = append(t.entries, make([]entry, t.links.Len()-len(t.entries))...)
	t.tree.Search(t.links, linkmap.Self, nil)
	c.newcomers = t.newcomers()
	exits := t.exits()
	var next []routing.NextHop
	for i := linkmap.Self + 1; int(i) < len(t.entries); i++ {
		e := &t.entries[i]
		if t.tree.Cost(i) < linkmap.Unreachable {
			e.reached, e.hops = true, t.tree.Hops(i)
			next = t.choose(next[:0], exits, i)
		} else if next = next[:0]; t.holds(now, e) {
			continue
		}
		if !slices.EqualFunc(next, e.next, sameHop) {
			c.noteRerouted(e.next, next)
			e.next = t.withRelays(next, i)
			c.routes = append(c.routes, routing.Route{To: t.links.ID(i), Next: e.next})
		}
	}
	return c
}

func (c *changes) noteRerouted(old, next []routing.NextHop) {
	for _, hop := range next {
		known := slices.ContainsFunc(old, func(h routing.NextHop) bool { return sameHop(h, hop) })
		if len(old) > 0 && hop.Share > 0 && !known && !slices.Contains(c.rerouted, hop.Link) {
			c.rerouted = append(c.rerouted, hop.Link)
		}
	}
}

func sameHop(a, b routing.NextHop) bool { return a.Link == b.Link && a.Cost == b.Cost }

// newcomers returns the nodes that were out of reach, and all on the way to them.
func (t *table) newcomers() (found []linkmap.Index) {
	onWay := make([]bool, len(t.entries))
	for _, i := range slices.Backward(t.tree.Reached()) {
		if onWay[i] || (i != linkmap.Self && !t.entries[i].reached) {
			found = append(found, i)
			if i != linkmap.Self {
				onWay[t.tree.Parent(i)] = true
			}
		}
	}
	return found
}

// holds reports whether to keep the route to a node that is off the map. A link
// counts only while both ends list it, and news of the two ends may come a period
// apart, so a far node that has merely moved can vanish for that long. Nodes
// nearer to it know better.
func (t *table) holds(now routing.Time, e *entry) bool {
	if e.reached {
		e.reached, e.heldUntil = false, now
		if e.hops > t.scopes.radius {
			e.heldUntil += t.scopes.period(t.scopes.count - 1)
		}
	}
	if now >= e.heldUntil || len(e.next) == 0 {
		return false
	}
	if _, up := t.links.Link(e.next[0].Link); !up {
		return false
	}
	t.releaseAt = min(t.releaseAt, e.heldUntil)
	return true
}

func (t *table) exits() (exits []exit) {
	previous := t.beyond
	t.beyond = map[linkmap.Index]*linkmap.Tree{}
	for edge := range t.links.Edges(linkmap.Self) {
		if t.beyond[edge.To] == nil {
			t.beyond[edge.To] = cmp.Or(previous[edge.To], new(linkmap.Tree))
			t.beyond[edge.To].Search(t.links, edge.To, nil)
		}
		exits = append(exits, exit{edge, t.beyond[edge.To]})
	}
	return exits
}

// choose fills next with the best links to neighbours that are nearer to the
// destination. These cannot loop once the maps agree.
func (t *table) choose(next []routing.NextHop, exits []exit, to linkmap.Index) []routing.NextHop {
	for _, e := range exits {
		if rest := e.beyond.Cost(to); rest < t.tree.Cost(to) && (e.To == to || !t.links.Leaf(e.To)) {
			next = append(next, routing.NextHop{Link: e.Link, Cost: e.Cost() + rest})
		}
	}
	slices.SortStableFunc(next, func(a, b routing.NextHop) int { return cmp.Compare(a.Cost, b.Cost) })
	next = next[:min(len(next), routing.MaxPaths)]
	// The price of being metered or suspect earns no tolerance.
	limit := next[0].Cost + next[0].Cost%routing.MeteredCost/toleranceFraction
	equal := 1
	for equal < len(next) && next[equal].Cost <= limit {
		equal++
	}
	for k := range equal {
		next[k].Share = 1 / float64(equal)
	}
	return next
}

// withRelays returns a copy of next that names the relays expected.
func (t *table) withRelays(next []routing.NextHop, to linkmap.Index) []routing.NextHop {
	next = append([]routing.NextHop(nil), next...)
	for k := range next {
		if edge, _ := t.links.Edge(linkmap.Self, next[k].Link); edge.To != to {
			next[k].Via = append([]overlay.NodeID{edge.Peer}, t.beyond[edge.To].Via(to)...)
		}
	}
	return next
}
