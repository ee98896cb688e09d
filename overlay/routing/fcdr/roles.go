package fcdr

import (
	"maps"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const (
	// helloInterval is how often a node with any role repeats them all, and claimLifetime how long they are believed.
	helloInterval = 10 * time.Second
	claimLifetime = 3 * helloInterval
	// maxClaims is the most roles that are recorded for one neighbour.
	maxClaims = 2 * maxRoutes
)

type role uint8

const (
	initial role = iota
	backup
	primary
)

// standing is a node's part in one route. A lower place is further downstream.
type standing struct {
	role  role
	place int
}

type claim struct {
	standing
	until routing.Time
}

// neighbour is what a node knows of another from its Hellos and from overhearing it.
type neighbour struct {
	hop    sourceroute.Hop // as routes were last checked against it
	claims map[routeKey]claim
	// relays is set once it has listed its neighbours, which a leaf never does.
	relays     bool
	neighbours []overlay.NodeID
	repairs    search.Bucket
	// goneUntil, unless zero, is when a neighbour with no link is forgotten. Its
	// claims outlive its links so that its backups stay backups for the repair.
	goneUntil routing.Time

	hasList, needsRoles, needsAnswer bool // what it is owed in the next Hello
}

// roleBook is what this node has told its neighbours of its own roles.
type roleBook struct {
	told      map[routeKey]standing // never initial
	changed   map[routeKey]struct{}
	owed      bool // some neighbour may be owed a Hello
	repeatDue routing.Time
}

func newRoleBook() roleBook {
	return roleBook{told: map[routeKey]standing{}, changed: map[routeKey]struct{}{}}
}

// review notes that a role may have changed.
func (b *roleBook) review(key routeKey) { b.changed[key] = struct{}{} }

// overheard records a role that the neighbours have been told of.
func (b *roleBook) overheard(now routing.Time, key routeKey, s standing) {
	if len(b.told) == 0 {
		b.repeatDue = now + helloInterval
	}
	b.told[key] = s
	if s.role == initial {
		delete(b.told, key)
	}
}

// retell notes that a neighbour may know nothing of this node.
func (b *roleBook) retell(n *neighbour) { n.hasList, n.needsRoles, b.owed = false, true, true }

func (p *protocol) meet(peer overlay.NodeID) {
	if old := p.neighbours[peer]; old != nil {
		p.forget(peer, old)
	}
	p.neighbours[peer] = &neighbour{claims: map[routeKey]claim{}}
	p.listChanged()
}

func (p *protocol) part(now routing.Time, n *neighbour) {
	n.goneUntil = now + p.repair
	p.sweepSoon(now)
	p.listChanged()
}

func (p *protocol) forget(peer overlay.NodeID, n *neighbour) {
	for key := range n.claims {
		p.roles.review(key)
	}
	delete(p.neighbours, peer)
}

func (p *protocol) listChanged() {
	for _, n := range p.neighbours {
		n.hasList = false
	}
	p.roles.owed = true
}

// standing works out this node's part in a route. A backup's place is that of the most downstream primary beside it.
func (p *protocol) standing(key routeKey) standing {
	if r := p.routes.all[key]; r != nil {
		return standing{primary, r.place()}
	}
	var own standing
	for _, n := range p.neighbours {
		if c := n.claims[key]; c.role == primary && !p.Leaf && (own.role == initial || c.place < own.place) {
			own = standing{backup, c.place}
		}
	}
	return own
}

// record notes a neighbour's part in a route.
func (p *protocol) record(now routing.Time, n *neighbour, key routeKey, s standing) {
	old, known := n.claims[key]
	switch {
	case s.role == initial:
		delete(n.claims, key)
	case known || len(n.claims) < maxClaims:
		n.claims[key] = claim{s, now + claimLifetime}
		p.sweepSoon(now)
	}
	if old.standing != s && (old.role == primary || s.role == primary) {
		p.roles.review(key)
	}
}

// expireClaims reports whether anything is left to expire.
func (p *protocol) expireClaims(now routing.Time) (left bool) {
	for peer, n := range p.neighbours {
		if n.goneUntil != 0 && n.goneUntil <= now {
			p.forget(peer, n)
			continue
		}
		for key, c := range n.claims {
			if c.until <= now {
				p.record(now, n, key, standing{})
			}
		}
		left = left || len(n.claims) > 0 || n.goneUntil != 0
	}
	return left
}

// deliver records a Hello. An initial node answers a backup's, which is how the backup learns of it.
func (m hello) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	n := p.neighbours[from]
	if m.lists {
		n.relays, n.neighbours = true, m.neighbours
	}
	for _, r := range m.roles {
		if !p.members(r.routeKey) {
			continue
		}
		p.record(now, n, r.routeKey, r.standing)
		if r.role == backup && !n.hasList && !p.Leaf && p.standing(r.routeKey).role == initial {
			n.needsAnswer, p.roles.owed = true, true
		}
	}
}

// sendHellos tells each neighbour what it has missed, for all routes at once.
func (p *protocol) sendHellos(now routing.Time) {
	changes := p.roleChanges(now)
	repeat := len(p.roles.told) > 0 && now >= p.roles.repeatDue
	if len(changes) == 0 && !repeat && !p.roles.owed {
		return
	}
	p.roles.owed = false
	if repeat {
		p.roles.repeatDue = now + helloInterval
	}
	var all []routeRole
	isBackup := p.roles.any(backup)
	for _, peer := range p.links.Peers() {
		n, roles := p.neighbours[peer], changes
		if repeat || n.needsRoles {
			if all == nil {
				all = p.roles.with(changes)
			}
			roles = all
		}
		if len(roles) > 0 || n.needsAnswer || (isBackup && !n.hasList) {
			p.sendHello(peer, n, roles)
		}
		n.needsRoles, n.needsAnswer = false, false
	}
}

func (p *protocol) sendHello(peer overlay.NodeID, n *neighbour, roles []routeRole) {
	var m hello
	if peers := p.links.Peers(); !n.hasList && !p.Leaf {
		m.lists, m.neighbours = true, peers[:min(len(peers), maxListed)]
	}
	n.hasList = true
	for first := true; first || len(roles) > 0; first = false {
		m.roles = roles[:min(len(roles), maxHelloRoles)]
		p.links.Send(peer, m.encode())
		m, roles = hello{}, roles[len(m.roles):]
	}
}

// roleChanges returns the roles that the neighbours have yet to hear of, and counts them as told.
func (p *protocol) roleChanges(now routing.Time) []routeRole {
	if len(p.roles.changed) == 0 {
		return nil
	}
	var changes []routeRole
	for _, key := range slices.SortedFunc(maps.Keys(p.roles.changed), routeKey.compare) {
		if s := p.standing(key); s != p.roles.told[key] {
			p.roles.overheard(now, key, s)
			changes = append(changes, routeRole{key, s})
		}
	}
	clear(p.roles.changed)
	return changes
}

func (b *roleBook) any(r role) bool {
	for _, s := range b.told {
		if s.role == r {
			return true
		}
	}
	return false
}

// with lists every role that this node has, and those among the changes that it has lost.
func (b *roleBook) with(changes []routeRole) []routeRole {
	all := slices.DeleteFunc(slices.Clone(changes), func(r routeRole) bool { return r.role != initial })
	for _, key := range slices.SortedFunc(maps.Keys(b.told), routeKey.compare) {
		all = append(all, routeRole{key, b.told[key]})
	}
	return all
}
