package exzrp

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// table is the proactive part: the link map, of which only the nodes within
// reach are kept up to date. The link states of others may be old, and are never used.
type table struct {
	*linkmap.Map
	reach int
	// near holds the nodes within reach by fewest hops, and cheap by least cost to standard traffic.
	near, cheap, scratch linkmap.Tree

	refreshed      uint64 // the map's version when the trees were built
	refreshedReach int
	// unshared is set when a neighbour may lack a link state that it should have.
	unshared bool
	// suppliers holds the neighbour that each link state came from.
	suppliers map[linkmap.Index]overlay.NodeID
	marked    []bool // scratch space, by index
}

func newTable(config routing.Config) table {
	return table{Map: linkmap.New(config), reach: 1, suppliers: map[linkmap.Index]overlay.NodeID{}}
}

// spans reports whether a zone may span a link. Whatever lies beyond any other is found on demand.
func spans(e linkmap.Edge) bool { return !e.Suspect() && !e.Metered() }

// searchNear finds the nodes within some hops of a root.
func (t *table) searchNear(tree *linkmap.Tree, root linkmap.Index, hops int) {
	const hopWeight = 1 << 32 // cost only breaks ties
	tree.Search(t.Map, root, func(from linkmap.Index, e linkmap.Edge) routing.Cost {
		if !spans(e) || tree.Hops(from) >= hops {
			return linkmap.Unreachable
		}
		return hopWeight + price(overlay.Standard, e.Cost(), e.Medium)
	})
}

func (t *table) inReach(i linkmap.Index) bool { return t.near.Cost(i) != linkmap.Unreachable }

// find returns a node's index if it is within reach.
func (t *table) find(id overlay.NodeID) (linkmap.Index, bool) {
	i, ok := t.Index(id)
	return i, ok && t.inReach(i)
}

// adjoins reports whether a neighbour is joined to this node by a link that a zone may span.
func (t *table) adjoins(peer overlay.NodeID) bool {
	i, ok := t.Index(peer)
	return ok && t.near.Hops(i) == 1
}

// joined reports whether a link that a zone may span joins two nodes.
func (t *table) joined(a linkmap.Index, b overlay.NodeID) bool {
	for e := range t.Edges(a) {
		if e.Peer == b && spans(e) {
			return true
		}
	}
	return false
}

// extent is what lies in and around a zone.
type extent struct {
	members, gateways []linkmap.Index
	// beyond counts the nodes that are one hop outside.
	beyond int
}

// extent works out a zone from a tree made by searchNear. A gateway is a member with a link that leads out.
func (t *table) extent(tree *linkmap.Tree, radius int) extent {
	inside := func(id overlay.NodeID) bool {
		i, ok := t.Index(id)
		return ok && tree.Cost(i) != linkmap.Unreachable && tree.Hops(i) <= radius
	}
	var x extent
	var outside []overlay.NodeID
	for _, i := range tree.Reached() {
		if tree.Hops(i) > radius {
			break
		}
		x.members = append(x.members, i)
		if t.Leaf(i) && tree.Hops(i) > 0 {
			continue
		}
		before := len(outside)
		for e := range t.Listed(i) {
			if !inside(e.Peer) {
				outside = append(outside, e.Peer)
			}
		}
		if len(outside) > before {
			x.gateways = append(x.gateways, i)
		}
	}
	slices.Sort(outside)
	x.beyond = len(slices.Compact(outside))
	return x
}

// refresh brings this node's link state and the trees up to date.
func (p *protocol) refresh(now routing.Time) {
	t := &p.table
	if t.Originate(now) {
		p.superseded(linkmap.Self)
	}
	if t.refreshed == t.Version() && t.refreshedReach == t.reach {
		return
	}
	if t.refreshed != t.Version() {
		p.election.due = now
	}
	t.refreshed, t.refreshedReach, t.unshared = t.Version(), t.reach, true
	t.searchNear(&t.near, linkmap.Self, t.reach)
	t.cheap.Search(t.Map, linkmap.Self, t.weight(overlay.Standard, nil))
	p.touchAll()
}
