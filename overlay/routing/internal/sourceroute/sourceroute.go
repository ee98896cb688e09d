// Package sourceroute holds the paths that on-demand protocols record in their
// messages, and turns them into routes.
//
// A source route is a sequence of nodes, with the parallel links between each pair and
// both ends' ids for them, so it can be followed in either direction:
//
//	route = first node, list of hops
//	hop   = node, list of links (cheapest first)
//	link  = id at the nearer end, id at the further end, cost, load in tenths
package sourceroute

import (
	"cmp"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	// MaxHops is the length of the longest source route that a frame can follow.
	MaxHops = overlay.MaxPathHops + 1
	// FullLoad is the load of a link that has no capacity to spare.
	FullLoad = 10
)

// Link is one of the links of a hop.
type Link struct {
	Out, Back overlay.LinkID
	Cost      uint32
	Load      uint8
}

// Hop leads to a node over one or more links, cheapest first.
type Hop struct {
	To    overlay.NodeID
	Links []Link
}

// NewHop keeps those of the links that are worth using. It may reorder links, which must not be empty.
func NewHop(to overlay.NodeID, links []Link) Hop {
	slices.SortFunc(links, func(a, b Link) int { return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.Out, b.Out)) })
	n := 1
	for n < min(len(links), routing.MaxPaths) && tier(routing.Cost(links[n].Cost)) == tier(routing.Cost(links[0].Cost)) {
		n++
	}
	return Hop{To: to, Links: links[:n:n]}
}

// Cost is that of the hop's best link.
func (h Hop) Cost() routing.Cost { return routing.Cost(h.Links[0].Cost) }

// Suspect reports whether the hop has only links of last resort.
func (h Hop) Suspect() bool { return h.Cost() >= routing.SuspectCost }

// Differs reports whether a hop has changed enough to tell those who use it:
// it has other links, or its cost has doubled or halved.
func (h Hop) Differs(other Hop) bool {
	if len(h.Links) != len(other.Links) {
		return true
	}
	for _, l := range h.Links {
		if !slices.ContainsFunc(other.Links, func(o Link) bool { return o.Out == l.Out }) {
			return true
		}
	}
	return len(h.Links) > 0 && (h.Cost() > 2*other.Cost() || other.Cost() > 2*h.Cost())
}

// Route is a source route: a path that visits no node twice. It is never altered, so source routes may share hops.
type Route struct {
	From overlay.NodeID
	Hops []Hop
}

// Len is the number of hops, and so the index of the last node.
func (t Route) Len() int { return len(t.Hops) }

// Node returns the node at an index, or zero if the index is off the source route.
func (t Route) Node(i int) overlay.NodeID {
	switch {
	case i == 0:
		return t.From
	case i < 0 || i > t.Len():
		return 0
	}
	return t.Hops[i-1].To
}

// Last is the node where the source route ends.
func (t Route) Last() overlay.NodeID { return t.Node(t.Len()) }

// Index returns the place of a node on the source route, or -1.
func (t Route) Index(node overlay.NodeID) int {
	if node == t.From {
		return 0
	}
	for i := range t.Hops {
		if t.Hops[i].To == node {
			return i + 1
		}
	}
	return -1
}

// Cost is that of the best link of every hop.
func (t Route) Cost() routing.Cost {
	var cost routing.Cost
	for _, hop := range t.Hops {
		cost += hop.Cost()
	}
	return cost
}

// Before is the part that ends at index i.
func (t Route) Before(i int) Route { return Route{From: t.From, Hops: t.Hops[:i:i]} }

// After is the part that starts at index i.
func (t Route) After(i int) Route { return Route{From: t.Node(i), Hops: t.Hops[i:]} }

// Then extends the source route. Where the hops come back to a node, the circle is cut out.
func (t Route) Then(hops ...Hop) Route {
	t.Hops = append(make([]Hop, 0, t.Len()+len(hops)), t.Hops...)
	for _, hop := range hops {
		if i := t.Index(hop.To); i >= 0 {
			t.Hops = t.Hops[:i]
		} else {
			t.Hops = append(t.Hops, hop)
		}
	}
	return t
}

// With returns the source route with the hop that leaves index i replaced.
func (t Route) With(i int, hop Hop) Route {
	t.Hops = slices.Clone(t.Hops)
	t.Hops[i] = hop
	return t
}

// Reverse is the way back. It takes each link to cost the same in both directions.
func (t Route) Reverse() Route {
	back := Route{From: t.Last(), Hops: make([]Hop, 0, t.Len())}
	links := make([]Link, 0, t.Len())
	for i, hop := range slices.Backward(t.Hops) {
		for _, l := range hop.Links {
			links = append(links, Link{Out: l.Back, Back: l.Out, Cost: l.Cost})
		}
		back.Hops = append(back.Hops, Hop{To: t.Node(i), Links: slices.Clip(links[len(links)-len(hop.Links):])})
	}
	return back
}

// SameNodes reports whether two source routes visit the same nodes in the same order.
func (t Route) SameNodes(other Route) bool {
	return t.From == other.From && slices.EqualFunc(t.Hops, other.Hops, func(a, b Hop) bool { return a.To == b.To })
}

// Nodes lists the nodes from first to last.
func (t Route) Nodes() []overlay.NodeID {
	nodes := make([]overlay.NodeID, t.Len()+1)
	for i := range nodes {
		nodes[i] = t.Node(i)
	}
	return nodes
}

// Write appends the source route to a message.
func (t Route) Write(w *wire.Writer) {
	w.Node(t.From)
	w.Count(t.Len())
	for _, hop := range t.Hops {
		w.Node(hop.To)
		w.Count(len(hop.Links))
		for _, l := range hop.Links {
			w.Link(l.Out)
			w.Link(l.Back)
			w.Uint(uint64(l.Cost))
			w.Uint(uint64(l.Load))
		}
	}
}

// Read takes a source route from a message.
func Read(r *wire.Reader) Route {
	t := Route{From: r.Node()}
	n := r.Count(MaxHops)
	if t.From == 0 {
		r.Fail()
		return Route{}
	}
	t.Hops = make([]Hop, 0, n)
	links := make([]Link, 0, n)
	for range n {
		to, count := r.Node(), r.Count(routing.MaxPaths)
		if to == 0 || count == 0 || t.Index(to) >= 0 {
			r.Fail()
			return Route{}
		}
		for range count {
			links = append(links, readLink(r))
		}
		t.Hops = append(t.Hops, Hop{To: to, Links: slices.Clip(links[len(links)-count:])})
	}
	return t
}

func readLink(r *wire.Reader) Link {
	l := Link{Out: r.Link(), Back: r.Link(), Cost: r.Uint32(), Load: uint8(r.Uint(FullLoad))}
	if l.Out == 0 || l.Back == 0 {
		r.Fail()
	}
	return l
}

// WriteNodes appends a list of node ids to a message.
func WriteNodes(w *wire.Writer, nodes []overlay.NodeID) {
	wire.WriteList(w, nodes, (*wire.Writer).Node)
}

// ReadNodes takes a list of at most limit node ids from a message.
func ReadNodes(r *wire.Reader, limit int) []overlay.NodeID {
	nodes := wire.ReadList(r, limit, (*wire.Reader).Node)
	if slices.Contains(nodes, 0) {
		r.Fail()
		return nil
	}
	return nodes
}

// DescribeNodes names a list of nodes, for people.
func DescribeNodes(nodes []overlay.NodeID, name func(overlay.NodeID) string) string {
	if len(nodes) == 0 {
		return "none"
	}
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = name(node)
	}
	return strings.Join(names, " ")
}
