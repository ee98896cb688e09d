package exzrp

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// unwiredPrice is the delay that each class would rather put up with than take
// one wireless hop. It is what keeps traffic on the backbone, and picks the interface.
var unwiredPrice = [...]routing.Cost{
	overlay.Interactive: 0,
	overlay.Standard:    20_000,
	overlay.Critical:    20_000,
	overlay.Bulk:        80_000,
}

// price is what a link costs to a class. A cellular link counts as two wireless ones.
func price(class overlay.Class, cost routing.Cost, medium overlay.Medium) routing.Cost {
	return cost + routing.Cost(medium)*unwiredPrice[class]
}

func linkPrice(class overlay.Class) sourceroute.Price {
	return func(l routing.Link) routing.Cost { return price(class, l.Cost(), l.Medium) }
}

// weight keeps a search among the nodes within reach.
func (t *table) weight(class overlay.Class, avoid search.Avoid) linkmap.Weight {
	return func(_ linkmap.Index, e linkmap.Edge) routing.Cost {
		if !t.inReach(e.To) {
			return linkmap.Unreachable
		}
		cost := price(class, e.Cost(), e.Medium)
		if slices.Contains(avoid, e.Peer) {
			cost += search.AvoidCost
		}
		return cost
	}
}

// sourceRouteOf turns a path on the map into a source route, with all the parallel links of each hop.
func (t *table) sourceRouteOf(from linkmap.Index, path []routing.Hop, class overlay.Class) sourceroute.Route {
	found := sourceroute.Route{From: t.ID(from), Hops: make([]sourceroute.Hop, 0, len(path))}
	for _, hop := range path {
		var links []sourceroute.Link
		for e := range t.Edges(from) {
			if e.Peer == hop.To {
				links = append(links, sourceroute.Link{Out: e.Link, Back: e.PeerLink, Cost: uint32(price(class, e.Cost(), e.Medium))})
			}
		}
		found.Hops = append(found.Hops, sourceroute.NewHop(hop.To, links))
		from, _ = t.Index(hop.To)
	}
	return found
}

// disjointRoutes returns the cheapest source route between two nodes within reach, and others that share little with it.
func (t *table) disjointRoutes(from, to linkmap.Index, class overlay.Class, avoid search.Avoid) []sourceroute.Route {
	var routes []sourceroute.Route
	for _, path := range t.scratch.Disjoint(t.Map, from, to, t.weight(class, avoid), nil, routing.MaxPaths) {
		if found := t.sourceRouteOf(from, path, class); !slices.ContainsFunc(routes, found.SameNodes) {
			routes = append(routes, found)
		}
	}
	return routes
}

// shorten replaces a stretch of a source route that starts at this node, if the table has a cheaper one.
func (t *table) shorten(long sourceroute.Route, at int, class overlay.Class, avoid search.Avoid) sourceroute.Route {
	tree := &t.cheap
	if class != overlay.Standard || len(avoid) > 0 {
		tree = &t.scratch
		tree.Search(t.Map, linkmap.Self, t.weight(class, avoid))
	}
	cost := func(candidate sourceroute.Route) routing.Cost { return candidate.Cost() + avoid.Cost(candidate) }
	best := long
	for end := at + 1; end <= long.Len(); end++ {
		i, ok := t.find(long.Node(end))
		if !ok || tree.Hops(i) == 0 || (end == at+1 && tree.Hops(i) == 1) {
			continue
		}
		if tree.Cost(i) >= cost(long.Before(end).After(at)) {
			continue
		}
		short := long.Before(at).Then(append(t.sourceRouteOf(linkmap.Self, tree.Path(i), class).Hops, long.Hops[end:]...)...)
		if short.Len() <= sourceroute.MaxHops && cost(short) < cost(best) {
			best = short
		}
	}
	return best
}

// settled reports whether the table's path to a node is one that no other zone need be asked to better:
// a single hop, or wired all the way.
func (t *table) settled(to overlay.NodeID) bool {
	i, ok := t.find(to)
	if !ok {
		return false
	}
	from, path := linkmap.Self, t.cheap.Path(i)
	for _, hop := range path {
		e, _ := t.Edge(from, hop.Link)
		if len(path) > 1 && e.Medium != overlay.Wired {
			return false
		}
		from = e.To
	}
	return true
}
