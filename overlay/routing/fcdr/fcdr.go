// Package fcdr is Flooding-Controlled Dynamic Routing (Liu and Li, 2013): routes
// are found on demand by flooding, and repaired where they break by the nodes beside them.
//
// Each route, from one source to one target, gives every node a role. Those on
// it are primary, their neighbours backup, and the rest initial. Frames carry
// their whole path, so no state of the relays can send one in a circle.
//
// A message is a version (1), a kind, and that kind's fields. Numbers are
// unsigned varints. Requests are laid out in package search, and paths in
// package sourceroute. A message of an unknown kind is skipped.
//
//	1 RREQ   request, path from the source to the receiver
//	2 RREP   route id, origin, path of the whole route
//	3 Hello  flag, and if set the list of neighbours; list of (source, target, role, place)
//	4 RRES   source, target, attempt, route id, failed node, place of the break,
//	         place of the sender, path from the break to the receiver
//	5 RESF   source, target, attempt
//	6 RESR   source, target, attempt, path from the break to the target
//	7 RESC   as RREP
//	8 RERR   as RREP
//	9 KEEP   as RREP
//
// A place is the number of hops left to the target. The origin is the index, on
// the route, of the node from which the message spreads.
package fcdr

import (
	"fmt"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/settings"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// sweepInterval is how often a node that holds any state looks for some to expire.
const sweepInterval = time.Second

// timers are the protocol's settings.
type timers struct {
	collect  time.Duration // how long a target compares copies of a request
	repair   time.Duration // how long a repair may take
	lifetime time.Duration // how long an unused route is kept
}

type protocol struct {
	routing.Config
	timers

	links      *sourceroute.Links
	neighbours map[overlay.NodeID]*neighbour
	published  *sourceroute.Routes

	demands     *search.Demands
	gate        *search.Gate
	collections []*collection // requests for this node that await their reply, oldest first

	routes routeTable
	roles  roleBook

	attempts    map[attemptKey]*attempt
	attemptsDue routing.Time
	sweepDue    routing.Time
}

// New starts a node's part in the protocol.
func New(config routing.Config) (routing.Protocol, error) {
	s := settings.For("fcdr", config.Settings)
	o := timers{
		collect:  s.Duration("collect", 20*time.Millisecond, 0, time.Second),
		repair:   s.Duration("repair", time.Second, 10*time.Millisecond, 10*time.Second),
		lifetime: s.Duration("lifetime", 10*time.Second, 2*time.Second, time.Hour),
	}
	if err := s.Close(); err != nil {
		return nil, err
	}
	p := &protocol{
		Config:      config,
		timers:      o,
		links:       sourceroute.NewLinks(),
		neighbours:  map[overlay.NodeID]*neighbour{},
		demands:     search.NewDemands(config),
		gate:        search.NewGate(config.Keys),
		routes:      newRouteTable(),
		roles:       newRoleBook(),
		attempts:    map[attemptKey]*attempt{},
		attemptsDue: routing.Never,
		sweepDue:    routing.Never,
	}
	p.published = sourceroute.NewRoutes(p.pathsTo)
	return p, nil
}

// OnDemand tells the driver that a destination with no route may yet be reachable.
func (p *protocol) OnDemand() bool { return true }

func (p *protocol) LinkUp(now routing.Time, link routing.Link) {
	if len(p.links.To(link.Peer)) == 0 {
		p.meet(link.Peer)
		p.demands.Hurry()
	}
	p.links.Set(link)
	p.linksChanged(now, link.Peer, true)
}

func (p *protocol) LinkMeasured(now routing.Time, link routing.Link) {
	if p.links.Peer(link.ID) == link.Peer {
		p.linksChanged(now, link.Peer, p.links.Set(link))
	}
}

func (p *protocol) LinkDown(now routing.Time, link overlay.LinkID) {
	if peer, moved := p.links.Remove(link); peer != 0 {
		p.linksChanged(now, peer, moved)
	}
}

// linksChanged follows up any event on the links to a neighbour, which may have lost messages or its memory.
func (p *protocol) linksChanged(now routing.Time, peer overlay.NodeID, forgetful bool) {
	n := p.neighbours[peer]
	if forgetful {
		p.roles.retell(n)
	}
	p.published.Touch(peer)
	hop, up := p.hop(peer)
	if !up {
		p.part(now, n)
	} else if !hop.Differs(n.hop) {
		return
	}
	n.hop = hop
	if !p.links.Live(peer) {
		p.stopWaitingFor(now, peer)
	}
	for _, r := range p.routes.where(func(r *route) bool { return r.next() == peer || r.previous() == peer }) {
		p.touch(r)
		p.check(now, r)
	}
}

func (p *protocol) hop(peer overlay.NodeID) (sourceroute.Hop, bool) {
	return p.links.Hop(peer, routing.Link.Cost)
}

func (p *protocol) Receive(now routing.Time, link overlay.LinkID, data []byte) error {
	m, err := decode(data)
	if peer := p.links.Peer(link); peer != 0 && m != nil {
		m.deliver(p, now, peer)
	}
	return err
}

func (p *protocol) Advance(now routing.Time) routing.Output {
	p.replyToCollected(now)
	if now >= p.attemptsDue {
		p.expireAttempts(now)
	}
	if now >= p.sweepDue {
		p.sweep(now)
	}
	p.sendHellos(now)
	deadline := min(p.sweepDue, p.attemptsDue)
	if len(p.collections) > 0 {
		deadline = min(deadline, p.collections[0].due)
	}
	return routing.Output{Messages: p.links.Flush(), Routes: p.published.Changes(), Deadline: deadline}
}

// sweepSoon is called by whatever adds state that must expire.
func (p *protocol) sweepSoon(now routing.Time) { p.sweepDue = min(p.sweepDue, now+sweepInterval) }

func (p *protocol) sweep(now routing.Time) {
	p.sweepDue = routing.Never
	p.demands.Expire(now, p.lifetime)
	for _, r := range p.routes.where(func(r *route) bool { return r.expires <= now }) {
		p.drop(r)
	}
	if claims := p.expireClaims(now); claims || len(p.routes.all) > 0 || p.demands.Len() > 0 {
		p.sweepSoon(now)
	}
}

// maxDescribed is the most roles that Describe spells out.
const maxDescribed = 100

// Describe lists this node's role in each route, and its neighbours' neighbours while it has any role.
func (p *protocol) Describe(name func(overlay.NodeID) string) []routing.Fact {
	roles := p.roles.with(nil)
	if len(roles) == 0 {
		return []routing.Fact{{Name: "role", Value: "initial"}}
	}
	var facts []routing.Fact
	for _, r := range roles[:min(len(roles), maxDescribed)] {
		facts = append(facts, routing.Fact{
			Name:  fmt.Sprintf("role from %s to %s", name(r.source), name(r.target)),
			Value: p.describeRole(r, name),
		})
	}
	if len(roles) > maxDescribed {
		facts = append(facts, routing.Fact{Name: "further roles", Value: fmt.Sprint(len(roles) - maxDescribed)})
	}
	for _, peer := range p.links.Peers() {
		if n := p.neighbours[peer]; n.relays {
			facts = append(facts, routing.Fact{Name: "neighbours of " + name(peer), Value: sourceroute.DescribeNodes(n.neighbours, name)})
		}
	}
	return facts
}

func (p *protocol) describeRole(own routeRole, name func(overlay.NodeID) string) string {
	switch r := p.routes.all[own.routeKey]; {
	case r == nil:
		return fmt.Sprintf("backup, at place %d before the target", own.place)
	case r.repairing:
		return "primary, repairing " + sourceroute.DescribeNodes(r.path.Nodes(), name)
	default:
		return "primary, on " + sourceroute.DescribeNodes(r.path.Nodes(), name)
	}
}
