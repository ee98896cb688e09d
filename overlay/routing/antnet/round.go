package antnet

import (
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	signedAs = "ant round 1"

	// A round is given this long to settle, and more in a large or wide network.
	minSettle     = 200 * time.Millisecond
	settlePerNode = 3 * time.Millisecond
	maxSpan       = 2 * time.Second
	// rootPatience is how overdue a round may be before the root counts as lost.
	rootPatience = 500 * time.Millisecond
)

// round names one spreading of ants from a root. The zero value is none.
type round struct {
	number uint32
	root   overlay.NodeID
	chosen bool // the user named this root
}

// beats orders rounds by number, and then by their roots' rank. Numbers wrap,
// so that nobody can claim one that cannot be outbid.
func (r round) beats(other round) bool {
	switch {
	case other.root == 0:
		return true
	case r.number != other.number:
		return int32(r.number-other.number) > 0
	case r.chosen != other.chosen:
		return r.chosen
	default:
		return r.root < other.root
	}
}

func (r round) signed() []byte {
	w := wire.Writer(signedAs)
	r.write(&w)
	return w
}

// rounds is a relay's part in the current round, and in electing the next root.
//
// Any relay may start a round. One that sees a round whose root it outranks
// starts its own with the same number, which displaces the other. So the best
// relay within reach ends up as root, and one that has restarted learns the
// numbering from the first ant that it sees.
type rounds struct {
	current round
	// settledAt is when the round should have run its course.
	settledAt routing.Time
	// startAt is when this node starts a round, unless it sees a new one first.
	startAt routing.Time
	// wanted is set once something has changed that the round may have missed.
	wanted bool
	// parent is the link that brought the round, and so leads to the root.
	parent overlay.LinkID
	// marked counts the ants passed on, and best is the least that one had cost.
	marked int
	best   routing.Cost
}

func (p *protocol) ownRound(number uint32) round {
	return round{number: number, root: p.self, chosen: p.options.root == p.self}
}

// settleTime is how long a round needs, and so the least time between two.
func (p *protocol) settleTime() time.Duration {
	known, longest := p.table.extent()
	return minSettle + settlePerNode*time.Duration(known) + min(2*duration(longest), maxSpan)
}

// wantRound asks for a new round: of the root with ANT_REINIT, and of this node
// itself if none comes. A leaf leaves that to its neighbours.
func (p *protocol) wantRound(now routing.Time) {
	r := &p.rounds
	if p.leaf || r.wanted {
		return
	}
	r.wanted = true
	switch settle := p.settleTime(); r.current.root {
	case 0:
		r.startAt = now
	case p.self:
		// One failure is noticed by several nodes, and one round should serve them all.
		r.startAt = min(r.startAt, max(now+settle/2, r.settledAt))
	default:
		r.startAt = max(now, r.settledAt) + settle + rootPatience
	}
	if parent := p.link(r.parent); parent != nil {
		p.send(parent, reinit{r.current}, false)
	}
}

func (p *protocol) startRound(now routing.Time, number uint32) {
	own := p.ownRound(number)
	p.enter(now, own, 0)
	p.rounds.startAt = max(now+p.options.roundPeriod, p.rounds.settledAt)
	p.spread(now, ant{round: own, signature: p.keys.Sign(own.signed())})
}

// enter begins a relay's part in a round. Every trail is in doubt until the round confirms it.
func (p *protocol) enter(now routing.Time, r round, parent overlay.LinkID) {
	settledAt := now + p.settleTime()
	p.rounds = rounds{current: r, parent: parent, settledAt: settledAt, startAt: routing.Never}
	p.table.doubt(nil, settledAt)
	p.database.reset()
	for _, l := range p.links {
		l.linkRound = (linkRound{round: r, since: now, unused: l.Suspect})
		if !l.unused {
			p.publishWay(now, l.direct())
		}
		p.sayHello(now, l)
	}
}

// join reports whether an ant belongs to the link's round, which it may begin.
func (p *protocol) join(now routing.Time, from *link, a ant) bool {
	if a.round == from.round {
		return true
	}
	if !p.leaf && !a.round.beats(p.rounds.current) || !p.keys.Verify(a.round.root, a.round.signed(), a.signature) {
		return false
	}
	switch {
	case p.leaf:
		from.linkRound, p.rounds.current = linkRound{round: a.round, since: now}, a.round
		p.table.doubt(from, now+p.settleTime())
	case p.ownRound(a.round.number).beats(a.round):
		p.startRound(now, a.round.number)
		return false
	default:
		p.enter(now, a.round, from.ID)
	}
	return true
}
