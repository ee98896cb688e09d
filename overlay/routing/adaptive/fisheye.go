package adaptive

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/nsa"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	// An origin's reports are passed on at most once in innerInterval within the
	// first scopeHops of it, and half as often in each of the scopes beyond.
	innerInterval = 200 * time.Millisecond
	scopeHops     = 3
	outerScopes   = 4

	// batchInterval gathers the reports of many origins into one message.
	batchInterval = 20 * time.Millisecond
	// maxBatch is the most reports in a message. It is sent sooner if it passes fullBatch bytes.
	maxBatch  = 256
	fullBatch = routing.MaxMessageSize - maxReportSize - 64
)

// figures holds every node's report, and passes each down its origin's tree of
// cheapest paths: news of load is too frequent to flood.
type figures struct {
	keys   routing.Keys
	router *nsa.Router
	links  *linkmap.Map
	// held is by linkmap.Index, with nil for the nodes that have never been busy.
	held []*held
	// version rises with each report taken.
	version uint64
	// outdated is set when this node's own report needs renewing.
	outdated bool
	// treeMoved is set when some neighbour may have become a child for reports it lacks.
	treeMoved bool
	// due is when advance next has work, and quietUntil the earliest that it will do any.
	due, quietUntil routing.Time
}

type held struct {
	report
	// crossed lists the links that this report has crossed, either way.
	crossed []overlay.LinkID
	// pending is set while a child may lack it.
	pending bool
	nextAt  routing.Time
}

func newFigures(config routing.Config, router *nsa.Router) figures {
	own := &held{report: report{origin: config.Self, boot: router.Map().Boot(linkmap.Self)}}
	return figures{keys: config.Keys, router: router, links: router.Map(), held: []*held{own}, due: routing.Never}
}

// current returns a node's report, unless it has none from its present life.
func (f *figures) current(i linkmap.Index) *held {
	if int(i) < len(f.held) && f.held[i] != nil && f.held[i].boot == f.links.Boot(i) {
		return f.held[i]
	}
	return nil
}

// of returns what another node last reported of one of its links.
func (f *figures) of(from linkmap.Index, link overlay.LinkID) (condition, bool) {
	if h := f.current(from); h != nil {
		return h.find(link)
	}
	return condition{}, false
}

func (f *figures) measured(id overlay.LinkID) {
	if link, _ := f.links.Link(id); f.held[linkmap.Self].outdatedBy(link) {
		f.outdated, f.due = true, 0
	}
}

// forget is for a link id that has gone, or now names a new link.
func (f *figures) forget(link overlay.LinkID) {
	for _, h := range f.held {
		if h != nil {
			h.crossed = slices.DeleteFunc(h.crossed, func(id overlay.LinkID) bool { return id == link })
		}
	}
	if _, listed := f.held[linkmap.Self].find(link); listed {
		f.outdated, f.due = true, 0
	}
	f.treeMoved = true
}

func (f *figures) receive(link overlay.LinkID, r *wire.Reader) error {
	reports := wire.ReadList(r, maxBatch, readReport)
	if err := r.Close(); err != nil {
		return err
	}
	for _, rep := range reports {
		f.take(link, rep)
	}
	return nil
}

func (f *figures) take(link overlay.LinkID, rep report) {
	i, ok := f.links.Index(rep.origin)
	if !ok || i == linkmap.Self || rep.boot != f.links.Boot(i) {
		return
	}
	h := f.current(i)
	if (h != nil && rep.seq <= h.seq) || !rep.signed.Verify(f.keys, signedAs, rep.origin) {
		return
	}
	if h == nil {
		h = &held{}
		f.held = append(f.held, make([]*held, max(0, int(i)+1-len(f.held)))...)
		f.held[i] = h
	}
	rep.signed = slices.Clone(rep.signed) // Or each report would keep a whole message alive.
	h.report, h.crossed, h.pending = rep, append(h.crossed[:0], link), true
	f.version++
	f.due = min(f.due, h.nextAt)
}

// advance returns the reports that are due, and when it must be called again.
func (f *figures) advance(now routing.Time) ([]routing.Message, routing.Time) {
	if f.treeMoved && f.version > 0 {
		f.due = 0
	}
	// A report means nothing until its origin's link state has gone ahead of it.
	if f.router.Telling() {
		return nil, routing.Never
	}
	if now < max(f.due, f.quietUntil) {
		return nil, max(f.due, f.quietUntil)
	}
	f.due, f.quietUntil = routing.Never, now+batchInterval
	f.renewOwn(now)
	var batches batches
	for i := range linkmap.Index(len(f.held)) {
		h := f.current(i)
		if h == nil || h.seq == 0 {
			continue
		}
		h.pending = h.pending || f.treeMoved
		switch {
		case h.pending && now >= h.nextAt:
			f.pass(now, i, h, &batches)
		case h.pending:
			f.due = min(f.due, h.nextAt)
		}
	}
	f.treeMoved = false
	return batches.messages(), max(f.due, f.quietUntil)
}

func (f *figures) renewOwn(now routing.Time) {
	switch own := f.held[linkmap.Self]; {
	case f.outdated && now >= own.nextAt:
		own.report, own.crossed, own.pending = own.next(f.links.Links(), f.keys), own.crossed[:0], true
		own.nextAt, f.outdated = now, false
		f.version++
	case f.outdated:
		f.due = own.nextAt
	}
}

// pass sends a report to the children that lack it.
func (f *figures) pass(now routing.Time, origin linkmap.Index, h *held, out *batches) {
	h.pending = false
	var buf [16]overlay.LinkID
	for _, link := range f.router.AppendChildren(buf[:0], origin) {
		if !slices.Contains(h.crossed, link) {
			out.add(link, h.signed)
			h.crossed = append(h.crossed, link)
			h.nextAt = now + innerInterval<<min(f.router.Tree().Hops(origin)/scopeHops, outerScopes)
		}
	}
}

// batches gathers reports by the link they are to cross.
type batches []batch

type batch struct {
	link    overlay.LinkID
	count   int
	reports wire.Writer
}

func (b *batches) add(link overlay.LinkID, signed wire.Signed) {
	at := slices.IndexFunc(*b, func(c batch) bool { return c.link == link && c.count < maxBatch && len(c.reports) < fullBatch })
	if at < 0 {
		at, *b = len(*b), append(*b, batch{link: link})
	}
	(*b)[at].count++
	(*b)[at].reports.Signed(signed)
}

func (b *batches) messages() []routing.Message {
	var messages []routing.Message
	for _, c := range *b {
		w := nsa.Begin(kindFigures)
		w.Count(c.count)
		w.Raw(c.reports)
		messages = append(messages, routing.Message{Link: c.link, Data: w})
	}
	return messages
}
