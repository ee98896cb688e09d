package antnet

import (
	"github.com/overlayd/overlayd/overlay/routing"
)

// A node passes on its first two ants of a round, as the paper marks them, and
// later ones only if they came by a clearly better way. So at most maxMarked
// ants cross a link in each direction, where the paper has one for every path.
const (
	firstMarked = 2
	maxMarked   = 4
)

func (p *protocol) onAnt(now routing.Time, from *link, a ant) {
	if last := a.stack[len(a.stack)-1]; last.node != from.Peer || last.back != from.ID || a.stack.has(p.self) {
		return
	}
	switch {
	case a.target == p.self:
		p.answer(from, a)
	case a.target != 0 && !p.leaf:
		p.forage(now, a)
	case a.target == 0 && p.join(now, from, a):
		p.onRoundAnt(now, from, a)
	}
}

func (p *protocol) onRoundAnt(now routing.Time, from *link, a ant) {
	marked := !p.leaf && p.rounds.marks(a.stack.total().cost())
	if !marked && from.echoed {
		return
	}
	from.echoed = true
	p.answer(from, a)
	p.learnBackward(now, from, a.stack)
	p.askForTable(from, marked)
	if marked {
		p.spread(now, a)
	}
}

// marks decides whether to pass on an ant that has come at this cost.
func (r *rounds) marks(cost routing.Cost) bool {
	if r.marked >= maxMarked || (r.marked >= firstMarked && !clearlyBelow(cost, r.best)) {
		return false
	}
	r.marked++
	if r.marked == 1 || cost < r.best {
		r.best = cost
	}
	return true
}

// spread sends a round's ant to every neighbour that it has not visited.
func (p *protocol) spread(now routing.Time, a ant) {
	for _, l := range p.links {
		if !a.stack.has(l.Peer) {
			p.pass(now, l, a)
		}
	}
}

// pass sends an ant on, with this node and its mark added to the stack.
func (p *protocol) pass(now routing.Time, on *link, a ant) {
	if len(a.stack) == maxHops {
		return
	}
	v := visit{node: p.self, out: on.ID, back: on.PeerLink, mark: markAt(now), length: on.length}
	forager := a.target != 0
	if forager {
		v.rtt = 0 // nobody learns from it on the way out
	}
	a.stack = append(a.stack, v)
	p.send(on, a, forager)
}

func (p *protocol) answer(from *link, a ant) {
	p.send(from, echo{ant: a, end: p.self, at: len(a.stack) - 1}, a.target != 0)
}

// learnBackward learns a way to each node of the stack, from its links' round trips.
func (p *protocol) learnBackward(now routing.Time, from *link, s stack) {
	hops, sum := s.backward(), from.length
	for n := 1; n < len(s); n++ {
		sum = sum.plus(s[len(s)-1-n].length)
		p.learnInRound(now, from, way{hops: hops[: n+1 : n+1], length: sum})
	}
}

// onEcho learns from this node's own mark, and sends the echo further back.
func (p *protocol) onEcho(now routing.Time, from *link, e echo) {
	own, ahead := e.stack[e.at], e.stack[e.at:]
	w := way{hops: ahead.onward(e.end)}
	rtt, credible := own.mark.rtt(now)
	if !credible || own.node != p.self || w.hops[0] != (routing.Hop{Link: from.ID, To: from.Peer}) ||
		(e.target == 0 && e.round != from.round) {
		return
	}
	w.length = length{rtt: rtt, penalty: from.penalty}.plus(length{penalty: ahead[1:].total().penalty})
	if e.target == 0 {
		p.learnInRound(now, from, w)
	} else {
		p.table.reinforce(now, from, w)
	}
	e.at--
	if e.at >= 0 && !p.leaf {
		if back := p.link(e.stack[e.at].back); back != nil && back.Peer == e.stack[e.at].node {
			p.send(back, e, e.target != 0)
		}
	}
}

func (p *protocol) learnInRound(now routing.Time, first *link, w way) {
	if p.table.learn(now, first, w) != nil {
		p.publishWay(now, w)
	}
}
