package exzrp

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

const (
	// listenTime is how long a node with no zone listens for a head before it stands as one.
	listenTime = 200 * time.Millisecond
	// tenure is how long a backup that has taken over keeps the zone as it was. It is then a temporary head like any other.
	tenure = 30 * time.Second
	// steadyAge is how long a neighbour must have stayed to count in full.
	steadyAge = 10 * time.Second
)

type headKind uint8

const (
	wired headKind = iota
	successor
	temporary
)

// zone is a node's home zone, as it sees it. The zero value is none.
type zone struct {
	// id is the zone's first head. It outlives changes of head.
	id, head overlay.NodeID
	kind     headKind
	radius   int
	distance int // from this node to the head
	backups  backups
}

// membership is a zone and the neighbour that leads to its head.
type membership struct {
	zone   zone
	parent overlay.NodeID
}

// election is a node's place in the zones.
type election struct {
	membership
	// lost is the zone that the node last dropped out of, and changed is when it did, or took over as head.
	lost    zone
	changed routing.Time
	resized routing.Time
	due     routing.Time
}

func (e *election) wake(at routing.Time) { e.due = min(e.due, at) }

func (m hello) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	n := p.neighbours[from]
	if m.boot == n.boot && m.serial < n.serial {
		return
	}
	p.table.unshared = p.table.unshared || m.reach > n.reach
	n.hello, p.election.due = m, now
}

// elect settles this node's zone from what its neighbours have said.
func (p *protocol) elect(now routing.Time) {
	e := &p.election
	e.due = routing.Never
	switch {
	case p.stationary():
		if e.zone.head != p.Self || e.zone.kind != wired {
			e.membership = membership{zone: zone{id: p.Self, head: p.Self, kind: wired, radius: 1}}
		}
	case e.zone.head == p.Self:
		p.keepOrResign(now)
	default:
		p.follow(now)
	}
	if e.zone.head == p.Self {
		p.resize(now)
		p.appointBackups(now)
	}
}

// stationary reports whether this node is part of the wired backbone.
func (p *protocol) stationary() bool {
	return !p.Leaf && slices.ContainsFunc(p.table.Links(), func(l routing.Link) bool { return l.Medium == overlay.Wired && !l.Metered })
}

// keepOrResign has a head that is not wired give way to one that is, or to a better one next door.
func (p *protocol) keepOrResign(now routing.Time) {
	e := &p.election
	if e.zone.kind == successor && now < e.changed+tenure {
		e.wake(e.changed + tenure)
	} else {
		e.zone.kind = temporary
	}
	better, found := p.bestZone(func(m membership) bool {
		if e.zone.kind == successor && m.zone.id != e.zone.id {
			return false
		}
		return m.zone.kind == wired || (m.zone.distance == 1 && (m.zone.kind < e.zone.kind || p.outscoredBy(now, m.parent)))
	})
	if found {
		e.membership = better
	}
}

// follow keeps a node that is no head in a zone.
func (p *protocol) follow(now routing.Time) {
	e := &p.election
	best, found := p.bestZone(func(membership) bool { return true })
	if e.zone.id != 0 {
		if same, ok := p.bestZone(e.zone.continuedBy); ok {
			e.membership = same
			if found && compareZones(best.zone, same.zone) < 0 {
				e.membership = best
			}
			return
		}
		e.membership, e.lost, e.changed = membership{}, e.zone, now
	}
	switch {
	case p.awaitsSuccessor(now):
		if same, ok := p.bestZone(e.lost.continuedBy); ok {
			e.membership = same
		} else if p.mayInherit() {
			p.inherit(now)
		} else {
			e.wake(e.changed + p.handover)
		}
	case found:
		e.membership = best
	case p.Leaf:
	case now < e.changed+listenTime:
		e.wake(e.changed + listenTime)
	case !slices.ContainsFunc(p.links.Peers(), func(peer overlay.NodeID) bool {
		return p.neighbours[peer].zone.id == 0 && p.table.adjoins(peer) && p.outscoredBy(now, peer)
	}):
		e.zone = zone{id: p.Self, head: p.Self, kind: temporary, radius: 1}
	}
}

// continuedBy reports whether a neighbour's membership is of the same zone. A longer way to the
// same head does not count, since it may be an echo of a head that is gone.
func (z zone) continuedBy(m membership) bool {
	return m.zone.id == z.id && (m.zone.head != z.head || m.zone.distance <= z.distance)
}

// compareZones prefers a lasting head to a temporary one, and then the nearer.
func compareZones(a, b zone) int {
	return cmp.Or(cmp.Compare(a.kind/temporary, b.kind/temporary), cmp.Compare(a.distance, b.distance))
}

// bestZone returns the best of the neighbours' zones that take in this node and suit it.
// A leaf may stand one hop outside its zone, since it can head none.
func (p *protocol) bestZone(suits func(membership) bool) (best membership, found bool) {
	for _, peer := range p.links.Peers() {
		n := p.neighbours[peer]
		m := membership{n.zone, peer}
		m.zone.distance++
		if m.zone.id == 0 || m.zone.head == p.Self || n.leaf || !p.table.adjoins(peer) {
			continue
		}
		if n.zone.distance > n.zone.radius || (n.zone.distance == n.zone.radius && !p.Leaf) || !suits(m) {
			continue
		}
		if !found || cmp.Or(compareZones(m.zone, best.zone), cmp.Compare(n.hop.Cost(), p.neighbours[best.parent].hop.Cost())) < 0 {
			best, found = m, true
		}
	}
	return best, found
}

// steadiness rates the links to a neighbour from 1 to 8, by their age and loss.
func (p *protocol) steadiness(now routing.Time, peer overlay.NodeID) uint32 {
	loss := 1.0
	for _, l := range p.links.To(peer) {
		loss = min(loss, max(l.Loss, 0))
	}
	points := 1 + uint32(3.5*(1-loss))
	if now-p.neighbours[peer].since >= steadyAge {
		points *= 2
	}
	return points
}

// score is higher for a node with more links, and steadier ones. It is never zero.
func (p *protocol) score(now routing.Time) uint32 {
	score := uint32(1)
	for _, peer := range p.links.Peers() {
		if p.table.adjoins(peer) {
			score += p.steadiness(now, peer)
		}
	}
	return score
}

func (p *protocol) outscoredBy(now routing.Time, peer overlay.NodeID) bool {
	return cmp.Or(cmp.Compare(p.neighbours[peer].score, p.score(now)), cmp.Compare(p.Self, peer)) > 0
}

// sendHellos tells the neighbours of any change in this node's zone, claim or reach.
func (p *protocol) sendHellos(now routing.Time) {
	e := &p.election
	p.table.reach = p.reach(now)
	m := hello{boot: p.table.Boot(linkmap.Self), serial: p.told.serial, leaf: p.Leaf, reach: p.table.reach, zone: e.zone}
	if (e.zone.head == p.Self && e.zone.kind != wired) || (e.zone.id == 0 && !p.Leaf && !p.awaitsSuccessor(now)) {
		m.score = p.score(now)
	}
	changed := m != p.told
	if changed {
		m.serial++
		p.told, p.table.unshared = m, true
	}
	for _, peer := range p.links.Peers() {
		if n := p.neighbours[peer]; changed || !n.greeted {
			n.greeted = true
			p.links.Send(peer, m.encode())
		}
	}
}

// reach is the radius of this node's zone, or more if a neighbour needs link states from further through it.
func (p *protocol) reach(now routing.Time) int {
	if p.Leaf {
		return 1
	}
	reach := max(1, p.election.zone.radius)
	if p.awaitsSuccessor(now) {
		reach = p.election.lost.radius
	}
	for peer, n := range p.neighbours {
		if p.table.adjoins(peer) {
			reach = max(reach, n.reach-1)
		}
	}
	return reach
}
