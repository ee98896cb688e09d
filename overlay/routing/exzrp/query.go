package exzrp

import (
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// A request climbs to a head (ASK), goes out to the zone's gateways (BORDER),
// crosses to the next zones, and climbs again, until a head has the target in
// its table (STEER). Every node next to a zone that has been searched has a
// head that searches too, so every connected target is found.
//
// The gate counts a request's errands apart: zero for climbing, a head's id for
// its BORDER, this node's for handing over, and the target's for steering.

// heads reports whether this node handles requests as a head. One that is between zones stands in for its own.
func (p *protocol) heads() bool { return p.election.parent == 0 }

// relays reports whether a request has really come to this node, and may go further through it.
// It answers one that has come to its target.
func (p *protocol) relays(now routing.Time, m ask, from overlay.NodeID) bool {
	if m.path.Last() != p.Self {
		return false
	}
	p.refresh(now)
	if m.Target != p.Self {
		return !p.Leaf
	}
	// One answer for each way in gives the source several paths.
	if p.gate.Admit(now, m.Request, from, m.Cost(m.path)) {
		p.learn(now, m.path.Reverse())
		p.answer(now, m, m.path)
	}
	return false
}

// onward extends a request to a neighbour, unless it would no longer be of interest.
func (p *protocol) onward(m ask, peer overlay.NodeID) (ask, bool) {
	hop, ok := p.links.Hop(peer, linkPrice(m.Class))
	if !ok {
		return m, false
	}
	m.path = m.path.Then(hop)
	return m, m.Allows(m.path)
}

func (p *protocol) sendAsk(m ask, peer overlay.NodeID) {
	if m, ok := p.onward(m, peer); ok {
		p.links.Send(peer, m.encode())
	}
}

func (m ask) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	if p.relays(now, m, from) {
		p.climb(now, m, from)
	}
}

// climb takes a request one step nearer to this node's head.
func (p *protocol) climb(now routing.Time, m ask, from overlay.NodeID) {
	switch {
	case !p.gate.Admit(now, m.Request, 0, m.Cost(m.path)):
	case !p.heads():
		p.sendAsk(m, p.election.parent)
	case !p.resolve(now, m):
		p.bordercast(now, m, from)
	}
}

// resolve looks for the target in this head's table, and reports whether that ends the search.
// A source in the zone gets the best paths straight back. Otherwise the target completes the path.
func (p *protocol) resolve(now routing.Time, m ask) (done bool) {
	t := &p.table
	target, ok := t.find(m.Target)
	if !ok {
		return false
	}
	if source, near := t.find(m.Source); near {
		for _, found := range t.disjointRoutes(source, target, m.Class, m.Avoid) {
			if m.Allows(found) {
				p.answer(now, m, found)
				done = done || m.Avoid.Cost(found) == 0
			}
		}
		return done
	}
	t.scratch.Search(t.Map, linkmap.Self, t.weight(m.Class, m.Avoid))
	rest := t.sourceRouteOf(linkmap.Self, t.scratch.Path(target), m.Class)
	if rest.Len() == 0 || !m.Allows(m.path.Then(rest.Hops...)) {
		return false
	}
	p.steer(steer{m, rest.Nodes()[1:]})
	return m.Avoid.Cost(rest) == 0
}

// bordercast sends a request towards each of this head's gateways. It goes along the backbone
// as well, which the ways of fewest hops to the gateways might leave out.
func (p *protocol) bordercast(now routing.Time, m ask, from overlay.NodeID) {
	t := &p.table
	branches := map[overlay.NodeID][]way{}
	for _, gateway := range t.extent(&t.near, max(p.election.zone.radius, 1)).gateways {
		if gateway == linkmap.Self {
			p.handOver(now, m, p.Self)
			continue
		}
		nodes := append(t.near.Via(gateway), t.ID(gateway))
		branches[nodes[0]] = append(branches[nodes[0]], nodes[1:])
	}
	for _, l := range t.Links() {
		if _, planned := branches[l.Peer]; !planned && l.Medium == overlay.Wired && p.leadsOn(l.Peer) {
			branches[l.Peer] = nil
		}
	}
	p.branch(border{ask: m, head: p.Self}, branches, from)
}

// leadsOn reports whether a neighbour is a head with links to some node that is not a neighbour of this one.
func (p *protocol) leadsOn(peer overlay.NodeID) bool {
	if i, ok := p.table.find(peer); ok && p.neighbours[peer].zone.head == peer {
		for e := range p.table.Listed(i) {
			if e.Peer != p.Self && p.neighbours[e.Peer] == nil {
				return true
			}
		}
	}
	return false
}

// branch passes a request on to neighbours, each with the ways that go through it.
// A neighbour that is a head sees to the gateways within its own zone unbidden.
func (p *protocol) branch(m border, branches map[overlay.NodeID][]way, from overlay.NodeID) {
	for _, peer := range slices.Sorted(maps.Keys(branches)) {
		n, ways := p.neighbours[peer], branches[peer]
		if n == nil {
			continue
		}
		if n.zone.head == peer {
			ways = slices.DeleteFunc(ways, func(w way) bool { return len(w) <= n.zone.radius })
		}
		if len(ways) == 0 {
			if peer != from {
				p.sendAsk(m.ask, peer)
			}
		} else if next, ok := p.onward(m.ask, peer); ok {
			p.links.Send(peer, border{next, m.head, ways[:min(len(ways), maxWays)]}.encode())
		}
	}
}

func (m border) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	if !p.relays(now, m.ask, from) || !p.gate.Admit(now, m.Request, m.head, m.Cost(m.path)) {
		return
	}
	branches := map[overlay.NodeID][]way{}
	for _, w := range m.ways {
		if len(w) > 0 {
			branches[w[0]] = append(branches[w[0]], w[1:])
		}
	}
	p.branch(m, branches, 0)
	if slices.ContainsFunc(m.ways, func(w way) bool { return len(w) == 0 }) {
		p.handOver(now, m.ask, m.head)
	}
	if p.heads() {
		p.climb(now, m.ask, 0)
	}
}

// handOver is a gateway's part: it passes a request to the target if that is a
// neighbour, and to the best neighbour in each zone that it has not been through.
// Once is enough, however many zones this node is a gateway of.
func (p *protocol) handOver(now routing.Time, m ask, head overlay.NodeID) {
	if !p.gate.Admit(now, m.Request, p.Self, m.Cost(m.path)) {
		return
	}
	best := map[overlay.NodeID]overlay.NodeID{}
	for _, peer := range p.links.Peers() {
		n := p.neighbours[peer]
		zone := n.zone.head
		if zone == 0 || peer == m.Target {
			zone = peer
		}
		if zone == head || (n.zone.head != 0 && m.path.Index(zone) >= 0) || (n.leaf && peer != m.Target) {
			continue
		}
		if rival, ok := best[zone]; !ok || peer == m.Target || (rival != m.Target && p.betterEntry(m, peer, rival)) {
			best[zone] = peer
		}
	}
	for _, peer := range slices.Sorted(maps.Values(best)) {
		p.sendAsk(m, peer)
	}
}

// betterEntry compares two neighbours as ways to their common head.
func (p *protocol) betterEntry(m ask, a, b overlay.NodeID) bool {
	cost := func(peer overlay.NodeID) routing.Cost {
		hop, _ := p.links.Hop(peer, linkPrice(m.Class))
		entry := sourceroute.Route{From: p.Self, Hops: []sourceroute.Hop{hop}}
		return m.Cost(entry) + routing.Cost(p.neighbours[peer].zone.distance)*unwiredPrice[overlay.Standard]
	}
	return cost(a) < cost(b)
}

func (m steer) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	if p.relays(now, m.ask, from) && len(m.way) > 0 && p.gate.Admit(now, m.Request, m.Target, m.Cost(m.path)) {
		p.steer(m)
	}
}

func (p *protocol) steer(m steer) {
	if next, ok := p.onward(m.ask, m.way[0]); ok {
		p.links.Send(m.way[0], steer{next, m.way[1:]}.encode())
	}
}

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
