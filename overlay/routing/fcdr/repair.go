package fcdr

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const (
	// repairBurst and repairRate (a second) limit the RRES that a node takes up from one neighbour.
	// It refuses the rest, and their routes are found again by their sources.
	repairBurst = 2048
	repairRate  = 256
	// attemptSlack lets attempts that began at much the same time expire together.
	attemptSlack = 10 * time.Millisecond
)

type attemptKey struct {
	routeKey
	attempt uint32
}

// attempt is a node's share in one repair. It is kept until it expires, so that further copies of its RRES are refused.
type attempt struct {
	asker   overlay.NodeID   // zero at the node that began the repair
	waiting []overlay.NodeID // those asked that have yet to answer; empty once this node has answered
	until   routing.Time
}

// startRepair asks the backups beside a primary node that has lost its next hop.
func (p *protocol) startRepair(now routing.Time, r *route) {
	r.repairing, r.attempt = true, p.Rand.Uint32()
	p.touch(r)
	m := rres{attemptKey{r.routeKey, r.attempt}, r.id, r.next(), r.place(), r.place(), sourceroute.Route{From: p.Self}}
	p.ask(now, m, 0, p.candidates(m, func(s standing) bool { return s.role == backup }))
}

func (m rres) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	if !p.cameFrom(m.path, from) {
		return
	}
	own := p.standing(m.routeKey)
	switch {
	case own.role == primary:
		p.links.Send(from, p.answerAsPrimary(m).encode())
	case p.Leaf, p.attempts[m.attemptKey] != nil,
		own.role == backup && m.place < own.place, // it comes from downstream
		!p.neighbours[from].repairs.Take(now, repairRate, repairBurst):
		p.links.Send(from, resf{m.attemptKey}.encode())
	case own.role == backup:
		m.place = own.place
		p.ask(now, m, from, p.backupCandidates(m))
	default:
		p.ask(now, m, from, p.candidates(m, func(s standing) bool { return s.role == backup }))
	}
}

// answerAsPrimary answers with the rest of the route, if this node is beyond the break and its own way on is whole.
func (p *protocol) answerAsPrimary(m rres) message {
	r := p.routes.all[m.routeKey]
	if r.id == m.id && r.place() < m.breakPlace && !r.repairing {
		if t := m.path.Then(r.path.After(r.at).Hops...); t.Len() > 0 && t.Len() <= sourceroute.MaxHops {
			return resr{m.attemptKey, t}
		}
	}
	return resf{m.attemptKey}
}

// backupCandidates is the paper's order of preference for a backup: a primary, else downstream backups, else initial nodes.
// The node that seems to have failed is asked too, in case it was only a link that did, but is not relied on.
func (p *protocol) backupCandidates(m rres) []overlay.NodeID {
	asked := p.candidates(m, func(s standing) bool { return s.role == primary && s.place < m.breakPlace })
	if slices.ContainsFunc(asked, func(peer overlay.NodeID) bool { return peer != m.failed }) {
		return asked
	}
	others := p.candidates(m, func(s standing) bool { return s.role == backup && s.place < m.place })
	if len(others) == 0 {
		others = p.candidates(m, func(s standing) bool { return s.role == initial })
	}
	return append(asked, others...)
}

// candidates lists the live neighbours that an RRES has not visited, and whose part in its route fits.
func (p *protocol) candidates(m rres, fits func(standing) bool) []overlay.NodeID {
	var found []overlay.NodeID
	for _, peer := range p.links.Peers() {
		n := p.neighbours[peer]
		s := n.claims[m.routeKey].standing
		if fits(s) && (n.relays || s.role != initial) && p.links.Live(peer) && m.path.Index(peer) < 0 {
			found = append(found, peer)
		}
	}
	return found
}

// ask passes an RRES on, and gives up at once if there is nobody to pass it to.
func (p *protocol) ask(now routing.Time, m rres, asker overlay.NodeID, peers []overlay.NodeID) {
	a := &attempt{asker: asker, until: now + p.repair}
	p.attempts[m.attemptKey] = a
	p.attemptsDue = min(p.attemptsDue, a.until)
	for _, peer := range peers {
		if t, ok := p.extend(m.path, peer); ok {
			onward := m
			onward.path = t
			p.links.Send(peer, onward.encode())
			a.waiting = append(a.waiting, peer)
		}
	}
	if len(a.waiting) == 0 {
		p.giveUp(now, m.attemptKey, a)
	}
}

func (m resf) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	a := p.attempts[m.attemptKey]
	if a == nil || !slices.Contains(a.waiting, from) {
		return
	}
	a.waiting = slices.DeleteFunc(a.waiting, func(peer overlay.NodeID) bool { return peer == from })
	if len(a.waiting) == 0 {
		p.giveUp(now, m.attemptKey, a)
	}
}

// deliver passes back the first RESR. The node that began the repair confirms it to the whole route.
func (m resr) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	a := p.attempts[m.attemptKey]
	if a == nil || !slices.Contains(a.waiting, from) {
		return
	}
	if a.asker != 0 {
		a.waiting = nil
		p.links.Send(a.asker, m.encode())
		return
	}
	r := p.underRepair(m.attemptKey)
	if r == nil {
		return
	}
	repaired := r.path.Before(r.at).Then(m.path.Hops...)
	if keyOf(m.path) != (routeKey{p.Self, r.target}) || repaired.Len() != r.at+m.path.Len() || repaired.Len() > sourceroute.MaxHops {
		resf{m.attemptKey}.deliver(p, now, from)
		return
	}
	a.waiting = nil
	p.spread(now, notice{kindRESC, r.id, r.at, repaired}, r.at)
}

// underRepair returns the route that this node is still trying to repair by an attempt, or nil.
func (p *protocol) underRepair(key attemptKey) *route {
	if r := p.routes.all[key.routeKey]; r != nil && r.repairing && r.attempt == key.attempt {
		return r
	}
	return nil
}

func (p *protocol) giveUp(now routing.Time, key attemptKey, a *attempt) {
	a.waiting = nil
	if a.asker != 0 {
		p.links.Send(a.asker, resf{key}.encode())
	} else if r := p.underRepair(key); r != nil {
		p.fail(now, r, notice{kindRERR, r.id, r.at, r.path})
	}
}

// stopWaitingFor counts a lost neighbour as having refused.
func (p *protocol) stopWaitingFor(now routing.Time, peer overlay.NodeID) {
	for _, key := range p.attemptsWhere(func(a *attempt) bool { return slices.Contains(a.waiting, peer) }) {
		resf{key}.deliver(p, now, peer)
	}
}

func (p *protocol) expireAttempts(now routing.Time) {
	for _, key := range p.attemptsWhere(func(a *attempt) bool { return a.until <= now }) {
		if a := p.attempts[key]; len(a.waiting) > 0 {
			p.giveUp(now, key, a)
		}
		delete(p.attempts, key)
	}
	p.attemptsDue = routing.Never
	for _, a := range p.attempts {
		p.attemptsDue = min(p.attemptsDue, max(a.until, now+attemptSlack))
	}
}

// attemptsWhere lists the attempts that match, in order.
func (p *protocol) attemptsWhere(match func(*attempt) bool) []attemptKey {
	var keys []attemptKey
	for key, a := range p.attempts {
		if match(a) {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b attemptKey) int {
		return cmp.Or(a.compare(b.routeKey), cmp.Compare(a.attempt, b.attempt))
	})
	return keys
}
