// Package exzrp is the Extended Zone Routing Protocol (Gromovsky, 2007): routing
// is proactive inside zones, which form around wired nodes, and on demand between them.
//
// A zone is every node within its radius of its head, so zones may overlap; each
// node takes one as its home. Signed link states travel only as far as a zone's
// radius. A sender with no route asks its head, which answers from its table or
// passes the question through its gateways to the next zones. Frames carry their
// whole path.
//
// A message is a version (1), a kind, and that kind's fields. Numbers are
// unsigned varints. Link states are laid out in package linkmap, requests in
// package search, and paths in package sourceroute. A message of an unknown kind is skipped.
//
//	1 HELLO   boot, serial, leaf flag, reach, score, zone id, and unless that is
//	          zero: head, kind of head, radius, distance, list of backup heads
//	2 STATES  list of link states
//	3 ASK     request, path from the source to the receiver
//	4 BORDER  as ASK; the head that sent it out, list of ways to its gateways
//	5 STEER   as ASK; the way to the target
//	6 ANSWER  class, nodes to avoid, the way back to the source, path from source to target
//	7 WATCH   class, path from source to target
//	8 CHANGE  target, the way back to the source, next node, path of the hop to it
//	          (with no hop if it is gone)
//
// A way is a list of the nodes still to be visited after the receiver.
package exzrp

import (
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/settings"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const (
	// radiusLimit bounds the max-radius setting, and any radius in a message.
	radiusLimit = 8
	// sweepInterval is how often a node that holds on-demand state looks for some to expire.
	sweepInterval = time.Second
)

// options are the protocol's settings.
type options struct {
	maxRadius int           // the furthest that a zone reaches from its head, in hops
	zoneSize  int           // the most nodes that a zone grows to take in
	handover  time.Duration // how long a zone that has lost its head waits for a backup
	lifetime  time.Duration // how long an unused path is kept
}

type protocol struct {
	routing.Config
	options

	links      *sourceroute.Links
	neighbours map[overlay.NodeID]*neighbour
	published  *sourceroute.Routes

	table    table
	election election
	told     hello // as last sent

	demands  *search.Demands
	gate     *search.Gate
	learnt   map[overlay.NodeID][]learnt
	watches  map[watchKey]*watch
	sweepDue routing.Time
}

// neighbour is what a node keeps about another to which it has links.
type neighbour struct {
	hello   // the latest heard
	since   routing.Time
	hop     sourceroute.Hop // as routes were last worked out from it
	greeted bool            // it has this node's latest Hello
	// holds is the link states that it has in the version held here, and owed those that it must have whatever its reach.
	holds, owed map[linkmap.Index]bool
}

// New starts a node's part in the protocol.
func New(config routing.Config) (routing.Protocol, error) {
	s := settings.For("exzrp", config.Settings)
	o := options{
		maxRadius: s.Int("max-radius", 3, 1, radiusLimit),
		zoneSize:  s.Int("zone-size", 32, 2, maxWays),
		handover:  s.Duration("handover", time.Second, 10*time.Millisecond, time.Minute),
		lifetime:  s.Duration("lifetime", 10*time.Second, 2*time.Second, time.Hour),
	}
	if err := s.Close(); err != nil {
		return nil, err
	}
	p := &protocol{
		Config:     config,
		options:    o,
		links:      sourceroute.NewLinks(),
		neighbours: map[overlay.NodeID]*neighbour{},
		table:      newTable(config),
		demands:    search.NewDemands(config),
		gate:       search.NewGate(config.Keys),
		learnt:     map[overlay.NodeID][]learnt{},
		watches:    map[watchKey]*watch{},
		sweepDue:   routing.Never,
	}
	p.published = sourceroute.NewRoutes(p.pathsTo)
	return p, nil
}

// OnDemand tells the driver that a destination with no route may yet be reachable.
func (p *protocol) OnDemand() bool { return true }

func (p *protocol) LinkUp(now routing.Time, link routing.Link) {
	if p.neighbours[link.Peer] == nil {
		p.neighbours[link.Peer] = &neighbour{since: now, holds: map[linkmap.Index]bool{}, owed: map[linkmap.Index]bool{}}
		p.demands.Hurry()
	}
	p.links.Set(link)
	p.table.SetLink(link)
	p.linksChanged(now, link.Peer, true)
}

func (p *protocol) LinkMeasured(now routing.Time, link routing.Link) {
	if p.links.Peer(link.ID) == link.Peer {
		p.table.SetLink(link)
		p.linksChanged(now, link.Peer, p.links.Set(link))
	}
}

func (p *protocol) LinkDown(now routing.Time, link overlay.LinkID) {
	if peer, moved := p.links.Remove(link); peer != 0 {
		p.table.RemoveLink(link)
		p.linksChanged(now, peer, moved)
	}
}

// linksChanged follows up any event on the links to a neighbour, which may have lost messages or its memory.
func (p *protocol) linksChanged(now routing.Time, peer overlay.NodeID, forgetful bool) {
	n := p.neighbours[peer]
	if forgetful {
		n.greeted, p.table.unshared, p.election.due = false, true, now
		clear(n.holds)
	}
	hop, up := p.links.Hop(peer, routing.Link.Cost)
	if !up {
		delete(p.neighbours, peer)
	}
	if hop.Differs(n.hop) || drifted(hop, n.hop) {
		n.hop = hop
		p.touchAll()
		p.checkWatches(peer)
	}
}

func (p *protocol) Receive(now routing.Time, link overlay.LinkID, data []byte) error {
	m, err := decode(data)
	if peer := p.links.Peer(link); peer != 0 && m != nil {
		m.deliver(p, now, peer)
	}
	return err
}

func (p *protocol) Advance(now routing.Time) routing.Output {
	p.refresh(now)
	if now >= p.election.due {
		p.elect(now)
		p.sendHellos(now)
		p.refresh(now) // the reach may have changed
	}
	p.shareStates()
	if now >= p.sweepDue {
		p.sweep(now)
	}
	return routing.Output{
		Messages: p.links.Flush(),
		Routes:   p.published.Changes(),
		Deadline: min(p.table.Due(), p.election.due, p.sweepDue),
	}
}

// sweepSoon is called by whatever adds state that must expire.
func (p *protocol) sweepSoon(now routing.Time) { p.sweepDue = min(p.sweepDue, now+sweepInterval) }

func (p *protocol) sweep(now routing.Time) {
	for _, to := range p.demands.Expire(now, p.lifetime) {
		p.published.Touch(to)
	}
	p.expirePaths(now)
	p.expireWatches(now)
	p.sweepDue = routing.Never
	if p.demands.Len()+len(p.learnt)+len(p.watches) > 0 {
		p.sweepSoon(now)
	}
}
