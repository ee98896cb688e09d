package antnet

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// tableDelay gathers news of the table into fewer messages.
	tableDelay = 20 * time.Millisecond
	// waysPerPart keeps ANT_DB_ECHO within routing.MaxMessageSize: a hop takes up
	// to 8 bytes, and the rest of a way or of the message up to 16.
	waysPerPart = routing.MaxMessageSize/(8*maxHops+16) - 1
)

// database is the table that a node sends in ANT_DB_ECHO: the best way to each
// destination that the current round has shown it.
//
// Bounded ants show a node only those before and after it on their stacks. The
// root hears from everyone, and each node asks those that its ants came from, so
// the rest comes down from the root. A node with one neighbour learns nearly all this way.
type database struct {
	entries []entry
	index   map[overlay.NodeID]int
	sendAt  routing.Time
}

type entry struct {
	way
	news bool
}

// subscription is what a neighbour is owed. Where the paper waits a minute for
// the table to be complete, one ANT_DB here brings the rest as it is learned.
type subscription uint8

const (
	owedNothing subscription = iota
	owedAll
	owedNews
)

func (d *database) reset() {
	d.entries, d.index, d.sendAt = nil, map[overlay.NodeID]int{}, routing.Never
}

// publishWay enters a way in the database, unless much the same is there already.
func (p *protocol) publishWay(now routing.Time, w way) {
	if p.leaf {
		return
	}
	d := &p.database
	i, known := d.index[w.end()]
	switch {
	case !known:
		d.index[w.end()] = len(d.entries)
		d.entries = append(d.entries, entry{way: w, news: true})
	case clearlyBelow(w.cost(), d.entries[i].cost()), d.entries[i].news && w.cost() < d.entries[i].cost():
		d.entries[i] = entry{way: w, news: true}
	default:
		return
	}
	d.sendAt = min(d.sendAt, now+tableDelay)
}

// askForTable sends ANT_DB on the first links that bring a round, and on any
// that brings a marked ant.
func (p *protocol) askForTable(on *link, marked bool) {
	// Links that are metered or suspect must not use up the turn of better ones.
	asked := 0
	for _, l := range p.links {
		if l.asked && l.round == on.round && tier(l.penalty) <= tier(on.penalty) {
			asked++
		}
	}
	if !on.asked && (marked || asked < firstMarked) {
		on.asked = true
		p.send(on, tableRequest{on.round}, false)
	}
}

func (p *protocol) onTableRequest(now routing.Time, from *link, m tableRequest) {
	if !p.leaf && m.round == from.round && from.subscription == owedNothing {
		from.subscription = owedAll
		p.database.sendAt = min(p.database.sendAt, now+tableDelay)
	}
}

func (p *protocol) sendTables() {
	d := &p.database
	d.sendAt = routing.Never
	for _, l := range p.links {
		if l.subscription == owedNothing {
			continue
		}
		var ways []way
		for i := range d.entries {
			// A neighbour learned any way that crosses it before this node did.
			if o := &d.entries[i]; (o.news || l.subscription == owedAll) && !o.crosses(l.Peer) {
				ways = append(ways, o.way)
			}
		}
		l.subscription = owedNews
		for part := range slices.Chunk(ways, waysPerPart) {
			p.send(l, tablePart{round: l.round, ways: part}, false)
		}
	}
	for i := range d.entries {
		d.entries[i].news = false
	}
}

// onTablePart takes the neighbour's ways, and adds this node's own round trip to it.
func (p *protocol) onTablePart(now routing.Time, from *link, m tablePart) {
	if !from.asked || m.round != from.round {
		return
	}
	for _, w := range m.ways {
		if len(w.hops) < maxHops && !w.crosses(p.self) && !w.crosses(from.Peer) {
			hops := slices.Insert(w.hops, 0, routing.Hop{Link: from.ID, To: from.Peer})
			p.learnInRound(now, from, way{hops: hops, length: w.plus(from.length)})
		}
	}
}
