package nsa

import (
	"math"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	version = 1
	// Kind marks an NSA. A protocol that embeds a Router numbers its own messages above it.
	Kind = 1

	// An NSA is sent once its items pass fullSize, which leaves room for the largest item.
	fullSize = routing.MaxMessageSize - linkmap.MaxRecordSize - 64
)

// Begin starts a message of some kind.
func Begin(kind uint64) wire.Writer { return wire.Begin(version, kind) }

// Open reads what Begin wrote, and returns a reader for the rest.
func Open(message []byte) (kind uint64, r *wire.Reader, err error) {
	return wire.Open(message, version)
}

// announcement is a decoded NSA.
type announcement struct {
	ack, rise uint64
	records   []linkmap.Record
	distances []distance
}

type distance struct {
	to   overlay.NodeID
	cost routing.Cost
}

func decode(r *wire.Reader) (announcement, error) {
	a := announcement{ack: r.Uint(math.MaxUint64), rise: r.Uint(math.MaxUint64)}
	a.records = linkmap.ReadRecords(r)
	a.distances = make([]distance, r.Count(routing.MaxMessageSize/2))
	for k := range a.distances {
		d := distance{to: r.Node(), cost: routing.Cost(r.Uint(uint64(linkmap.Unreachable - 1)))}
		if d.cost == 0 {
			d.cost = linkmap.Unreachable
		}
		a.distances[k] = d
	}
	return a, r.Close()
}

// composer builds the NSAs for one link, starting another whenever one is full.
type composer struct {
	link               overlay.LinkID
	records, distances list
	messages           []routing.Message
}

type list struct {
	count int
	items wire.Writer
}

func (c *composer) addRecord(m *linkmap.Map, i linkmap.Index) {
	c.makeRoom()
	c.records.count++
	m.WriteRecord(&c.records.items, i)
}

func (c *composer) addDistance(d distance) {
	c.makeRoom()
	c.distances.count++
	c.distances.items.Node(d.to)
	c.distances.items.Uint(uint64(d.cost % linkmap.Unreachable))
}

func (c *composer) makeRoom() {
	if len(c.records.items)+len(c.distances.items) > fullSize {
		c.finish(0, 0)
	}
}

// finish closes the current NSA, unless it would say nothing.
func (c *composer) finish(ack, rise uint64) {
	if c.records.count == 0 && c.distances.count == 0 && ack == 0 && rise == 0 {
		return
	}
	w := Begin(Kind)
	w.Uint(ack)
	w.Uint(rise)
	for _, l := range []*list{&c.records, &c.distances} {
		w.Count(l.count)
		w.Raw(l.items)
		l.count, l.items = 0, l.items[:0]
	}
	c.messages = append(c.messages, routing.Message{Link: c.link, Data: w})
}
