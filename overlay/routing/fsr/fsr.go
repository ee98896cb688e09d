// Package fsr is fisheye state routing.
//
// Link state is never flooded. A node passes it to its neighbours only, on
// timers: often for the nodes in its inner scope, and ever more rarely for the
// scopes further out. An entry is sent only while its need-to-send flag is set.
// Routes are shortest paths on the map, hop by hop, so a packet that sets out on
// old news meets fresher maps as it nears its destination.
//
// There is one message, in the fields of package wire:
//
//	version (1), kind (1: update), then link states to the end, as in package linkmap
//
// docs/protocols/fsr.md lists the settings and the departures from the paper.
package fsr

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// introductionDelay gathers the entries that do not wait for their scope.
const introductionDelay = 50 * time.Millisecond

type protocol struct {
	links      *linkmap.Map
	scopes     scopes
	table      table
	neighbours []*neighbour // by rising link id

	// fresh lists the entries that have changed since the last Advance.
	fresh []linkmap.Index
	// introductions are entries to send at introduceAt, whatever their scope.
	// They bring nodes within reach, which timers alone would take minutes to do.
	introductions linkmap.Set
	introduceAt   routing.Time
}

// New returns one node's fsr protocol.
func New(config routing.Config) (routing.Protocol, error) {
	layout, err := parseSettings(config.Settings)
	if err != nil {
		return nil, err
	}
	links := linkmap.New(config)
	p := &protocol{links: links, scopes: newScopes(layout, links, config.Rand), introduceAt: routing.Never}
	p.table = table{links: links, scopes: &p.scopes, releaseAt: routing.Never}
	return p, nil
}

func (p *protocol) find(link overlay.LinkID) (int, bool) {
	return slices.BinarySearchFunc(p.neighbours, link, func(n *neighbour, id overlay.LinkID) int {
		return cmp.Compare(n.link, id)
	})
}

func (p *protocol) LinkUp(_ routing.Time, link routing.Link) {
	p.links.SetLink(link)
	if at, known := p.find(link.ID); !known {
		p.neighbours = slices.Insert(p.neighbours, at, &neighbour{link: link.ID})
	}
}

func (p *protocol) LinkMeasured(_ routing.Time, link routing.Link) {
	if _, known := p.find(link.ID); known {
		p.links.SetLink(link)
	}
}

// LinkDown sends nothing: the link drops out of the next update.
func (p *protocol) LinkDown(_ routing.Time, link overlay.LinkID) {
	if at, known := p.find(link); known {
		p.neighbours = slices.Delete(p.neighbours, at, at+1)
		p.links.RemoveLink(link)
	}
}

func (p *protocol) Receive(now routing.Time, link overlay.LinkID, message []byte) error {
	records, err := decodeUpdate(message)
	if at, known := p.find(link); known && err == nil {
		for _, record := range records {
			p.accept(now, p.neighbours[at], record)
		}
	}
	return err
}

// accept applies the paper's rules for an entry that a neighbour has sent.
func (p *protocol) accept(now routing.Time, from *neighbour, record linkmap.Record) {
	i, verdict := p.links.Accept(record)
	switch verdict {
	case linkmap.Newer:
		p.flagForAll(i)
		from.flags.Remove(i)
	case linkmap.Same:
		from.flags.Remove(i)
	case linkmap.Older:
		from.flags.Add(i)
		if i == linkmap.Self && record.Seq >= p.links.Seq(i) {
			p.introduce(now, i) // others still believe an earlier life of this node
		}
	case linkmap.Refused:
	}
}

func (p *protocol) flagForAll(i linkmap.Index) {
	p.fresh = append(p.fresh, i)
	for _, n := range p.neighbours {
		n.flags.Add(i)
	}
}

func (p *protocol) introduce(now routing.Time, entries ...linkmap.Index) {
	for _, i := range entries {
		p.introductions.Add(i)
		p.introduceAt = min(p.introduceAt, now+introductionDelay)
	}
}

// Want does nothing: every route is kept ready.
func (*protocol) Want(routing.Time, routing.Demand) {}

func (p *protocol) Advance(now routing.Time) routing.Output {
	if p.links.Originate(now) {
		p.flagForAll(linkmap.Self)
	}
	changed := p.table.update(now)
	p.introduce(now, changed.newcomers...)

	ticked := now >= p.scopes.next
	due := p.scopes.due(now)
	if now >= p.introduceAt {
		due, p.introduceAt = slices.AppendSeq(due, p.introductions.Drain()), routing.Never
	}
	out := routing.Output{Routes: changed.routes}
	for _, n := range p.neighbours {
		if slices.Contains(changed.rerouted, n.link) && slices.ContainsFunc(p.fresh, n.flags.Has) {
			n.behind = true
		}
		if !n.greeted || (ticked && n.behind) {
			out.Messages = n.appendUpdates(out.Messages, p.links, n.everything(p.links))
		} else {
			out.Messages = n.appendUpdates(out.Messages, p.links, due)
		}
		n.behind = n.behind && n.flags.Len() > 0
		if n.flags.Len() > 0 {
			p.scopes.arm(now)
		}
	}
	p.fresh = p.fresh[:0]
	out.Deadline = min(p.scopes.next, p.introduceAt, p.table.releaseAt, p.links.Due())
	return out
}
