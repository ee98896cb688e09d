package exzrp

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// answer sends a path back the way that its request came.
func (p *protocol) answer(now routing.Time, m ask, found sourceroute.Route) {
	answer{m.Class, m.Avoid, wayBack(m.path, m.path.Len()), found}.deliver(p, now, p.Self)
}

// wayBack lists the nodes before an index of a source route, nearest first.
func wayBack(t sourceroute.Route, at int) way {
	back := t.Before(at).Nodes()[:at]
	slices.Reverse(back)
	return back
}

// deliver passes an answer on. A request wanders by way of heads, so each node cuts what corners it can see.
func (m answer) deliver(p *protocol, now routing.Time, _ overlay.NodeID) {
	p.refresh(now)
	if at := m.path.Index(p.Self); at >= 0 {
		m.path = p.table.shorten(m.path, at, m.class, m.avoid)
	}
	if len(m.back) > 0 {
		next := m.back[0]
		m.back = m.back[1:]
		p.links.Send(next, m.encode())
	} else if m.path.From == p.Self && p.demands.Get(m.path.Last()) != nil {
		p.learn(now, m.path)
	}
}
