package fsr

import (
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	version    = 1
	kindUpdate = 1

	// An update is sent once it passes fullSize, which leaves room for the largest entry.
	fullSize = routing.MaxMessageSize - linkmap.MaxRecordSize - 8
)

// neighbour is the far end of one link.
type neighbour struct {
	link overlay.LinkID
	// greeted is set once the neighbour has been sent the whole map.
	greeted bool
	// behind is set while the neighbour is given traffic on the strength of
	// entries that it lacks. They then go at the inner scope's next tick.
	behind bool
	// flags marks the entries that need to be sent. The paper has one flag for an
	// entry, since one radio broadcast serves all neighbours.
	flags linkmap.Set
}

// everything returns all entries, whatever their scope. For a new neighbour it flags them too.
func (n *neighbour) everything(links *linkmap.Map) (entries []linkmap.Index) {
	for i := range linkmap.Index(links.Len()) {
		if entries = append(entries, i); !n.greeted {
			n.flags.Add(i)
		}
	}
	n.greeted = true
	return entries
}

// appendUpdates sends those of the entries that are flagged.
func (n *neighbour) appendUpdates(messages []routing.Message, links *linkmap.Map, due []linkmap.Index) []routing.Message {
	var update wire.Writer
	for k, i := range due {
		if n.flags.Remove(i) && links.Seq(i) != 0 {
			if update == nil {
				update = wire.Begin(version, kindUpdate)
			}
			links.WriteRecord(&update, i)
		}
		if update != nil && (len(update) > fullSize || k == len(due)-1) {
			messages, update = append(messages, routing.Message{Link: n.link, Data: update}), nil
		}
	}
	return messages
}

// decodeUpdate finds no entries in a message of a kind that it does not know.
func decodeUpdate(message []byte) ([]linkmap.Record, error) {
	kind, r, err := wire.Open(message, version)
	if err != nil || kind != kindUpdate {
		return nil, err
	}
	records := []linkmap.Record{linkmap.ReadRecord(r)}
	for len(r.Rest()) > 0 {
		records = append(records, linkmap.ReadRecord(r))
	}
	return records, r.Close()
}
