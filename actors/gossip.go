package actors

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/overlay"
)

const (
	// newsDelay gathers news into one message, and so limits what a restless member can make others send.
	newsDelay = 25 * time.Millisecond
	// urgency is how many times sooner than other news a doubt goes, and its answer.
	urgency = 10
	// checkDelay after the last news, neighbours compare records if some of it may not have been passed on.
	checkDelay = 2 * maxPace
	// A link's summaries are answered summaryBurst in a row, and then one in summaryGap.
	summaryBurst = 4
	summaryGap   = time.Second
)

// gossiper is the part of the roster that carries memberlist's messages over the links.
// What it does for neighbours that do not gossip is in flood.go.
type gossiper struct {
	*roster
	links map[*port]*gossipLink
	pace  pace
	// exchanging holds the neighbours with an exchange under way, and whether another may be needed.
	exchanging map[overlay.NodeID]bool
	// untold holds the neighbours that have yet to hear of this node's leave.
	untold     map[overlay.NodeID]bool
	leaveHeard chan<- struct{}

	spreader, checker, answerer *supervise.Timer
}

// gossipLink is ready once the neighbour has the ledger, without which it could check no record.
type gossipLink struct {
	ready, gossips bool
	// summary waits for its answer.
	summary *membership.Summary
	answers *rate.Limiter
	// answering is set while an exchange that the neighbour began is under way.
	answering bool
}

func newGossiper(r *roster) *gossiper {
	g := &gossiper{roster: r, links: map[*port]*gossipLink{}, exchanging: map[overlay.NodeID]bool{}}
	g.spreader, g.checker, g.answerer = r.scope.NewTimer(g.spread), r.scope.NewTimer(g.check), r.scope.NewTimer(g.answerSummaries)
	return g
}

func (g *gossiper) link(p *port) *gossipLink {
	if g.links[p] == nil {
		g.links[p] = &gossipLink{answers: rate.NewLimiter(rate.Every(summaryGap), summaryBurst)}
	}
	return g.links[p]
}

// best returns the cheapest ready link to each neighbour.
func (g *gossiper) best() map[overlay.NodeID]*port {
	return cheapest(slices.DeleteFunc(g.ports.all(), func(p *port) bool { return g.links[p] == nil || !g.links[p].ready }))
}

func (g *gossiper) linkReady(m linkReady) {
	if l := g.link(m.port); !l.ready {
		l.ready, l.gossips = true, m.gossips
		g.compare(m.port, m.again)
		g.answerSummaries()
	}
}

func (g *gossiper) linkClosed(p *port) {
	delete(g.links, p)
	if other := g.best()[p.Peer()]; other != nil {
		g.compare(other, true) // news may have gone down with the link
	} else {
		g.told(p.Peer())
	}
}

// compare has a neighbour send the records in which the two differ.
func (g *gossiper) compare(p *port, wantTheirs bool) {
	if g.links[p].gossips {
		p.sendList(stream.KindGossip, [][]byte{g.gossip.Summary(wantTheirs)})
	} else {
		g.sendDigest(p)
	}
}

func (g *gossiper) receive(p *port, list []byte) error {
	messages, err := stream.ParseList(list)
	if err != nil {
		return err
	}
	got, err := g.gossip.Receive(p.Peer(), messages)
	p.sendList(stream.KindGossip, got.Replies)
	if got.HeardLeave {
		g.told(p.Peer())
	}
	if got.Summary != nil {
		g.link(p).summary = got.Summary
		g.answerSummaries()
	}
	return err
}

func (g *gossiper) answerSummaries() {
	for p, l := range g.links {
		switch {
		case l.summary == nil || !l.ready:
		case l.answers.Allow():
			p.sendList(stream.KindGossip, g.gossip.Answer(*l.summary))
			l.summary = nil
		default:
			g.answerer.Within(summaryGap)
		}
	}
}

func (g *gossiper) spreadSoon() {
	wait := g.pace.wait()
	if g.gossip.Urgent() {
		wait = min(wait, g.pace.gap/urgency)
	}
	g.spreader.Within(max(newsDelay, wait))
}

func (g *gossiper) spread() {
	paced := g.pace.wait() == 0
	news := g.gossip.Broadcasts()
	if len(news) == 0 {
		return
	}
	for peer, p := range g.best() {
		var messages, notices [][]byte
		for _, b := range news {
			switch {
			case slices.Contains(b.From, peer):
			case g.links[p].gossips:
				messages = append(messages, b.Message)
			default:
				notices = append(notices, b.Notice())
			}
		}
		p.sendList(stream.KindGossip, messages)
		p.sendList(stream.KindRecords, notices)
	}
	if paced {
		g.pace.spend(g.ledger.Snapshot().MemberCount())
	}
	g.checker.Set(checkDelay)
}

func (g *gossiper) check() {
	if g.spread(); !g.gossip.MayHaveLost() {
		return
	}
	for _, p := range g.best() {
		if g.links[p].gossips {
			p.sendList(stream.KindGossip, [][]byte{g.gossip.Check()})
		}
	}
}

// awaitLeave sends the leave at once, and replies when each neighbour has sent it back.
func (g *gossiper) awaitLeave(heard chan<- struct{}) {
	g.spread()
	g.untold, g.leaveHeard = map[overlay.NodeID]bool{}, heard
	for peer := range g.best() {
		g.untold[peer] = true
	}
	g.told(0)
}

func (g *gossiper) told(peer overlay.NodeID) {
	if delete(g.untold, peer); len(g.untold) == 0 && g.leaveHeard != nil {
		g.leaveHeard <- struct{}{}
		g.leaveHeard = nil
	}
}
