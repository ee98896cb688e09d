package fcdr

import (
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// deliver treats a notice as a radio would: every neighbour of the sender hears
// it, and only the next node on its way passes it on.
func (m notice) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	key, sender, at := keyOf(m.path), m.path.Index(from), m.path.Index(p.Self)
	if sender < 0 || !p.members(key) || (p.Leaf && at > 0 && at < m.path.Len()) {
		return
	}
	claimed := standing{primary, m.path.Len() - sender}
	if m.kind == kindRERR {
		claimed = standing{}
	}
	p.record(now, p.neighbours[from], key, claimed)

	r := p.routes.all[key]
	switch {
	case at < 0:
		if r != nil && (m.kind == kindRREP || m.kind == kindKEEP || (m.kind == kindRESC && m.id == r.id)) {
			p.drop(r) // the route now passes this node by
		}
	case at == sender-1 && m.goesUp(sender):
		p.fromDownstream(now, m, at, r)
	case at == sender+1 && m.goesDown(sender):
		if m.kind == kindKEEP || r == nil || r.id == m.id {
			p.spread(now, m, at)
		}
	}
}

func (m notice) goesUp(at int) bool   { return at <= m.origin }
func (m notice) goesDown(at int) bool { return at >= m.origin && m.kind != kindRERR }

func (p *protocol) members(k routeKey) bool {
	return p.Keys.Member(k.source) && p.Keys.Member(k.target)
}

// fromDownstream handles a notice on its way to the source. R is the route as this node knew it, if it did.
func (p *protocol) fromDownstream(now routing.Time, m notice, at int, r *route) {
	if m.kind == kindRREP {
		d := p.demands.Get(m.path.Last())
		switch {
		case at > 0, d != nil && (r == nil || m.id == d.ID):
			p.spread(now, m, at)
		case r != nil:
			p.keep(now, r) // a late reply has displaced the route at the nodes that the two share
		}
		return
	}
	if (r == nil && at == 0) || (r != nil && (r.id != m.id || r.next() != m.path.Node(at+1))) {
		return // news from a branch that is no longer part of the route
	}
	switch {
	case m.kind == kindRESC:
		p.spread(now, m, at)
	case r != nil:
		p.fail(now, r, m)
	default:
		p.links.Broadcast(m.encode())
	}
}

// spread takes up the notice's route, and passes the notice on.
func (p *protocol) spread(now routing.Time, m notice, at int) {
	old := p.routes.all[keyOf(m.path)]
	if m.kind == kindKEEP && old != nil && old.path.SameNodes(m.path) {
		p.links.Send(m.path.Node(at+1), m.encode()) // no role changes, so nobody need overhear
	} else {
		p.links.Broadcast(m.encode())
	}
	if r := p.install(now, m, at); r != nil {
		p.check(now, r)
	} else if at < m.path.Len() && len(p.links.To(m.path.Node(at+1))) == 0 {
		p.links.Broadcast(notice{kindRERR, m.id, at, m.path}.encode())
	}
}

// check compares a route's next hop with the links as they are. A hop that was
// already suspect when it was chosen is the last resort, and no break.
func (p *protocol) check(now routing.Time, r *route) {
	if r.place() == 0 {
		return
	}
	known := r.path.Hops[r.at]
	hop, up := p.hop(known.To)
	if !up || (hop.Suspect() && !known.Suspect()) {
		if !r.repairing {
			p.startRepair(now, r)
		}
		return
	}
	r.repairing = false
	if hop.Differs(known) {
		p.spread(now, notice{kindRESC, r.id, r.at, r.path.With(r.at, hop)}, r.at)
	}
}

// fail gives up a route and passes on its RERR. The source floods again if its traffic lasts.
func (p *protocol) fail(now routing.Time, r *route, rerr notice) {
	p.drop(r)
	p.links.Broadcast(rerr.encode())
	if r.at > 0 {
		return
	}
	for _, other := range p.routes.byEnd[r.target] {
		other.doubted = true
		p.touch(other)
	}
	if d := p.demands.Get(r.target); d != nil && d.Lasts(now) {
		p.request(now, d, nil)
	}
}
