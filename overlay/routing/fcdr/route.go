package fcdr

import (
	"cmp"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// maxRoutes is the most routes of other nodes on which a node is primary.
// Further ones still carry frames across it, but it does not repair them.
const maxRoutes = 8192

type routeKey struct{ source, target overlay.NodeID }

func (k routeKey) compare(other routeKey) int {
	return cmp.Or(cmp.Compare(k.source, other.source), cmp.Compare(k.target, other.target))
}

func keyOf(t sourceroute.Route) routeKey { return routeKey{t.From, t.Last()} }

// route is a primary route that this node is on.
type route struct {
	routeKey
	id   uint32 // of the request that found it; repairs keep it
	path sourceroute.Route
	at   int // this node's index on the source route

	kept, expires routing.Time
	// repairing is set while attempt looks for a way round the next hop.
	repairing bool
	attempt   uint32
	// doubted is set when a route of this node's own to one of the ends has failed.
	doubted bool
}

func (r *route) next() overlay.NodeID     { return r.path.Node(r.at + 1) }
func (r *route) previous() overlay.NodeID { return r.path.Node(r.at - 1) }
func (r *route) place() int               { return r.path.Len() - r.at }

// routeTable holds routes by their key, and by each end that is not this node.
type routeTable struct {
	all   map[routeKey]*route
	byEnd map[overlay.NodeID][]*route
}

func newRouteTable() routeTable {
	return routeTable{map[routeKey]*route{}, map[overlay.NodeID][]*route{}}
}

// where lists the routes that match, in order.
func (t routeTable) where(match func(*route) bool) []*route {
	var found []*route
	for _, r := range t.all {
		if match(r) {
			found = append(found, r)
		}
	}
	slices.SortFunc(found, func(a, b *route) int { return a.compare(b.routeKey) })
	return found
}

// farEnds lists the ends of a route other than this node.
func (p *protocol) farEnds(k routeKey) []overlay.NodeID {
	return slices.DeleteFunc([]overlay.NodeID{k.source, k.target}, func(end overlay.NodeID) bool { return end == p.Self })
}

// install makes this node primary at an index of the notice's route, or returns nil if there is no room.
func (p *protocol) install(now routing.Time, m notice, at int) *route {
	key := keyOf(m.path)
	r := p.routes.all[key]
	if r == nil {
		if at > 0 && len(p.routes.all) >= maxRoutes {
			return nil
		}
		r = &route{routeKey: key}
		p.routes.all[key] = r
		for _, end := range p.farEnds(key) {
			p.routes.byEnd[end] = append(p.routes.byEnd[end], r)
		}
	}
	if r.id != m.id || !r.path.SameNodes(m.path) {
		r.repairing, r.doubted = false, false
	}
	if m.kind != kindRESC || r.expires == 0 {
		r.kept, r.expires = now, now+p.lifetime
	}
	r.id, r.path, r.at = m.id, m.path, at
	p.roles.overheard(now, key, standing{primary, r.place()})
	p.touch(r)
	p.sweepSoon(now)
	return r
}

func (p *protocol) drop(r *route) {
	delete(p.routes.all, r.routeKey)
	for _, end := range p.farEnds(r.routeKey) {
		p.routes.byEnd[end] = slices.DeleteFunc(p.routes.byEnd[end], func(other *route) bool { return other == r })
		if len(p.routes.byEnd[end]) == 0 {
			delete(p.routes.byEnd, end)
		}
	}
	p.roles.review(r.routeKey)
	p.touch(r)
}

func (p *protocol) touch(r *route) {
	for _, end := range p.farEnds(r.routeKey) {
		p.published.Touch(end)
	}
}

// towards returns the part of a route from this node to one of its ends, unless it is known to be broken.
func (p *protocol) towards(r *route, end overlay.NodeID) (sourceroute.Route, bool) {
	if r.doubted || (r.repairing && end == r.target) {
		return sourceroute.Route{}, false
	}
	if end == r.target {
		return p.links.Fresh(r.path.After(r.at), routing.Link.Cost)
	}
	return p.links.Fresh(r.path.Before(r.at).Reverse(), routing.Link.Cost)
}

// bestKnown returns this node's own route to a node, since that is the one it
// keeps in repair, or else the best part of another's.
func (p *protocol) bestKnown(to overlay.NodeID) (best sourceroute.Route, found bool) {
	if own := p.routes.all[routeKey{p.Self, to}]; own != nil {
		return p.towards(own, to)
	}
	for _, r := range p.routes.byEnd[to] {
		if t, ok := p.towards(r, to); ok && !t.Hops[0].Suspect() && (!found || t.Cost() < best.Cost()) {
			best, found = t, true
		}
	}
	return best, found
}

func (p *protocol) pathsTo(to overlay.NodeID) []routing.Path {
	var routes []sourceroute.Route
	if hop, ok := p.hop(to); ok {
		routes = append(routes, sourceroute.Route{From: p.Self, Hops: []sourceroute.Hop{hop}})
	}
	if t, ok := p.bestKnown(to); ok {
		routes = append(routes, t)
	}
	return sourceroute.Paths(routes...)
}
