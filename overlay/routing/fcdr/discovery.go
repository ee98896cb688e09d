package fcdr

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// maxCollections is the most requests that a target compares at once. It answers further ones without waiting.
const maxCollections = 1024

// collection is the best copy so far of a request for this node.
type collection struct {
	best rreq
	due  routing.Time
}

// Want drives everything that a source does unprompted, so a node without traffic sends no request.
func (p *protocol) Want(now routing.Time, want routing.Demand) {
	d := p.demands.Want(now, want)
	if d == nil {
		return
	}
	p.sweepSoon(now)
	r := p.routes.all[routeKey{p.Self, d.To}]
	if r == nil && !d.Transit() {
		r = p.adopt(now, d)
	}
	if r != nil {
		r.expires = now + p.lifetime
		if r.repairing {
			return
		}
		if now-r.kept >= p.lifetime/3 {
			p.keep(now, r)
		}
	}
	p.request(now, d, want.Failed)
}

// adopt makes a route of this node's own from part of another's, which saves a flood.
// That is how a target comes by its way back.
func (p *protocol) adopt(now routing.Time, d *search.Demand) *route {
	t, ok := p.bestKnown(d.To)
	if direct, up := p.hop(d.To); !ok || d.Avoid.Cost(t) > 0 || (up && direct.Cost() <= t.Cost()) {
		return nil
	}
	d.Rest(now, t.Cost())
	p.spread(now, notice{kind: kindKEEP, id: p.Rand.Uint32(), path: t}, 0)
	return p.routes.all[routeKey{p.Self, d.To}]
}

// keep tells a route's nodes that it is still in use, which they cannot see from frames that carry their own path.
func (p *protocol) keep(now routing.Time, r *route) {
	p.spread(now, notice{kind: kindKEEP, id: r.id, path: r.path}, 0)
}

func (p *protocol) request(now routing.Time, d *search.Demand, failed []routing.Path) {
	if q, due := p.demands.Next(now, d, p.published.Current(d.To), failed); due {
		p.passOn(rreq{q, sourceroute.Route{From: p.Self}}, p.links.Peers())
	}
}

func (m rreq) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	if m.path.From != m.Source || !p.cameFrom(m.path, from) {
		return
	}
	switch {
	case m.Target == p.Self:
		p.enter(now, m)
	case !p.Leaf && p.gate.Admit(now, m.Request, 0, m.Cost(m.path)):
		p.passOn(m, p.onwardOf(m))
	}
}

// cameFrom reports whether a source route ends with the hop from a neighbour to this node.
func (p *protocol) cameFrom(t sourceroute.Route, peer overlay.NodeID) bool {
	return t.Last() == p.Self && t.Node(t.Len()-1) == peer
}

// onwardOf lists where a request goes next: along a route to its target if there is one, and otherwise everywhere.
func (p *protocol) onwardOf(m rreq) []overlay.NodeID {
	if !m.Thorough {
		known, ok := p.bestKnown(m.Target)
		if ok && m.path.Then(known.Hops...).Len() == m.path.Len()+known.Len() {
			return []overlay.NodeID{known.Node(1)}
		}
	}
	return p.links.Peers()
}

func (p *protocol) passOn(m rreq, peers []overlay.NodeID) {
	for _, peer := range peers {
		if t, ok := p.extend(m.path, peer); ok && m.Allows(t) {
			p.links.Send(peer, rreq{m.Request, t}.encode())
		}
	}
}

// extend adds the hop to a neighbour, unless the source route has been there or is full.
func (p *protocol) extend(t sourceroute.Route, peer overlay.NodeID) (sourceroute.Route, bool) {
	if t.Len() == sourceroute.MaxHops || t.Index(peer) >= 0 {
		return t, false
	}
	hop, ok := p.hop(peer)
	if !ok {
		return t, false
	}
	return t.Then(hop), true
}

// enter adds a copy of a request for this node to its collection. A much better
// copy that comes after the reply starts another.
func (p *protocol) enter(now routing.Time, m rreq) {
	i := slices.IndexFunc(p.collections, func(c *collection) bool { return c.best.Source == m.Source && c.best.ID == m.ID })
	if i >= 0 {
		if best := &p.collections[i].best; best.Cost(m.path) < best.Cost(best.path) {
			best.path = m.path
		}
		return
	}
	if !p.gate.Admit(now, m.Request, 0, m.Cost(m.path)) {
		return
	}
	if len(p.collections) == maxCollections {
		p.reply(now, m)
		return
	}
	p.collections = append(p.collections, &collection{m, now + p.collect})
}

func (p *protocol) replyToCollected(now routing.Time) {
	for len(p.collections) > 0 && p.collections[0].due <= now {
		p.reply(now, p.collections[0].best)
		p.collections = p.collections[1:]
	}
}

func (p *protocol) reply(now routing.Time, m rreq) {
	end := m.path.Len()
	p.spread(now, notice{kind: kindRREP, id: m.ID, origin: end, path: m.path}, end)
}
