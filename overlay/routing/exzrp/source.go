package exzrp

import (
	"cmp"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// learnt is a path that came in a message, rather than from this node's own table.
type learnt struct {
	path              sourceroute.Route
	watchDue, expires routing.Time
}

// Want drives everything that a source does unprompted, so a node without traffic sends no request.
func (p *protocol) Want(now routing.Time, want routing.Demand) {
	var class overlay.Class
	var avoided int
	before := p.demands.Get(want.To)
	if before != nil {
		class, avoided = before.Class, len(before.Avoid)
	}
	d := p.demands.Want(now, want)
	if d == nil {
		return
	}
	if before == nil || d.Class != class || len(d.Avoid) != avoided || len(want.Failed) > 0 {
		p.published.Touch(d.To)
	}
	p.sweepSoon(now)
	p.refresh(now)
	if known := p.learnt[d.To]; d.Fresh() && len(known) > 0 {
		d.Rest(now, known[0].path.Cost())
	}
	p.watchPaths(now, d)
	p.request(now, d, want.Failed)
}

func (p *protocol) request(now routing.Time, d *search.Demand, failed []routing.Path) {
	if len(failed) == 0 && p.table.settled(d.To) {
		return
	}
	q, due := p.demands.Next(now, d, p.published.Current(d.To), failed)
	switch m := (ask{q, sourceroute.Route{From: p.Self}}); {
	case !due:
	case p.Leaf:
		p.handOver(now, m, 0) // it asks every zone that it touches, as nothing else may join them
	default:
		p.climb(now, m, 0)
	}
}

// learn keeps a path from this node, if it is among the best few to its end.
func (p *protocol) learn(now routing.Time, t sourceroute.Route) {
	to := t.Last()
	if !p.Keys.Member(to) || p.neighbours[t.Node(1)] == nil {
		return
	}
	d, known := p.demands.Get(to), p.learnt[to]
	if i := slices.IndexFunc(known, func(l learnt) bool { return l.path.SameNodes(t) }); i >= 0 {
		known[i].path, known[i].expires = t, now+p.lifetime
	} else {
		known = append(known, learnt{path: t, expires: now + p.lifetime})
	}
	var avoid search.Avoid
	if d != nil {
		avoid = d.Avoid
	}
	slices.SortStableFunc(known, func(a, b learnt) int {
		return cmp.Compare(a.path.Cost()+avoid.Cost(a.path), b.path.Cost()+avoid.Cost(b.path))
	})
	p.learnt[to] = known[:min(len(known), routing.MaxPaths)]
	p.published.Touch(to)
	p.sweepSoon(now)
	if d != nil && d.Lasts(now) {
		p.watchPaths(now, d)
	}
}

// forgetPaths drops the learnt paths to a node that match.
func (p *protocol) forgetPaths(to overlay.NodeID, match func(learnt) bool) {
	known := p.learnt[to]
	left := slices.DeleteFunc(known, match)
	p.learnt[to] = left
	if len(left) == 0 {
		delete(p.learnt, to)
	}
	if len(left) < len(known) {
		p.published.Touch(to)
	}
}

func (p *protocol) expirePaths(now routing.Time) {
	for to := range p.learnt {
		p.forgetPaths(to, func(l learnt) bool { return l.expires <= now || p.neighbours[l.path.Node(1)] == nil })
	}
}

// drifted reports whether the cost or load of a hop's links has moved enough to weigh the paths again.
func drifted(a, b sourceroute.Hop) bool {
	return !slices.EqualFunc(a.Links, b.Links, func(x, y sourceroute.Link) bool {
		return x.Load == y.Load && sourceroute.Margin(routing.Cost(max(x.Cost, y.Cost))) <= routing.Cost(min(x.Cost, y.Cost))
	})
}

// touchAll has every route worked out again, and one for each node that has come within reach.
func (p *protocol) touchAll() {
	p.published.TouchAll()
	for _, peer := range p.links.Peers() {
		p.published.Touch(peer)
	}
	for _, i := range p.table.near.Reached() {
		if i != linkmap.Self {
			p.published.Touch(p.table.ID(i))
		}
	}
}

// pathsTo joins what the table and the answers know of a destination. Only one with traffic gets a search for further paths.
func (p *protocol) pathsTo(to overlay.NodeID) []routing.Path {
	t, d := &p.table, p.demands.Get(to)
	class, avoid := overlay.Standard, search.Avoid(nil)
	if d != nil {
		class, avoid = d.Class, d.Avoid
	}
	candidates := []sourceroute.Route{{From: p.Self, Hops: []sourceroute.Hop{{To: to}}}}
	if i, ok := t.find(to); ok && d != nil {
		candidates = append(candidates, t.disjointRoutes(linkmap.Self, i, class, avoid)...)
	} else if ok && t.cheap.Hops(i) > 1 {
		candidates = append(candidates, t.sourceRouteOf(linkmap.Self, t.cheap.Path(i), class))
	}
	for _, l := range p.learnt[to] {
		candidates = append(candidates, l.path)
	}
	var routes []sourceroute.Route
	least := linkmap.Unreachable
	for _, candidate := range candidates {
		if fresh, ok := p.links.Fresh(candidate, linkPrice(class)); ok && !slices.ContainsFunc(routes, fresh.SameNodes) {
			routes, least = append(routes, fresh), min(least, avoid.Cost(fresh))
		}
	}
	return sourceroute.Paths(slices.DeleteFunc(routes, func(t sourceroute.Route) bool { return avoid.Cost(t) > least })...)
}
