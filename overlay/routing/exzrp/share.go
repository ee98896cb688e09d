package exzrp

import (
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

func (p *protocol) superseded(origin linkmap.Index) {
	for _, n := range p.neighbours {
		delete(n.holds, origin)
	}
}

func (m states) deliver(p *protocol, _ routing.Time, from overlay.NodeID) {
	t, n := &p.table, p.neighbours[from]
	for _, record := range m {
		var boot uint32
		if i, known := t.Index(record.Origin); known {
			boot = t.Boot(i)
		}
		switch i, verdict := t.Accept(record); verdict {
		case linkmap.Newer:
			p.superseded(i)
			// A record of an earlier life hides the origin's new ones. It is passed
			// back the way that those came, until the origin sees it and outbids it.
			if supplier := p.neighbours[t.suppliers[i]]; supplier != nil && t.Boot(i) != boot {
				supplier.owed[i] = true
			}
			n.holds[i], t.suppliers[i] = true, from
		case linkmap.Same:
			n.holds[i] = true
		case linkmap.Older:
			n.owed[i], t.unshared = true, true
		case linkmap.Refused:
		}
	}
}

// shareStates sends each neighbour the link states that it needs and lacks.
func (p *protocol) shareStates() {
	if !p.table.unshared {
		return
	}
	p.table.unshared = false
	for _, peer := range p.links.Peers() {
		n := p.neighbours[peer]
		origins := slices.AppendSeq(append(p.neededBy(peer), linkmap.Self), maps.Keys(n.owed))
		clear(n.owed)
		slices.Sort(origins)
		origins = slices.DeleteFunc(slices.Compact(origins), func(i linkmap.Index) bool { return n.holds[i] || p.table.Seq(i) == 0 })
		for _, i := range origins {
			n.holds[i] = true
		}
		for _, data := range encodeStates(p.table.Map, origins) {
			p.links.Send(peer, data)
		}
	}
}

// neededBy lists the other nodes whose link states a neighbour lacks and relies on this node for.
// A head gives its backups its whole table.
func (p *protocol) neededBy(peer overlay.NodeID) (origins []linkmap.Index) {
	t, n, z := &p.table, p.neighbours[peer], p.election.zone
	isBackup, hops := z.head == p.Self && z.backups.has(peer), n.reach-1
	if isBackup {
		hops = t.reach
	}
	if p.Leaf || hops < 1 || !t.adjoins(peer) {
		return nil
	}
	at, _ := t.Index(peer)
	t.markNeighbours(at)
	for _, i := range t.near.Reached()[1:] {
		if t.near.Hops(i) > hops {
			break
		}
		// A node gets its own neighbours' link states from them.
		if i != at && !t.marked[i] && !n.holds[i] && (n.reach < 2 || !t.leftToAnother(i)) {
			origins = append(origins, i)
		}
	}
	return origins
}

// markNeighbours marks just those nodes that a zone's links join to one.
func (t *table) markNeighbours(of linkmap.Index) {
	t.marked = slices.Grow(t.marked[:0], t.Len())[:t.Len()]
	clear(t.marked)
	for e := range t.Edges(of) {
		t.marked[e.To] = t.marked[e.To] || spans(e)
	}
}

// leftToAnother reports whether one of the marked nodes will pass on an origin's
// link state instead of this one. Of the relays between two nodes, the lowest id does.
func (t *table) leftToAnother(origin linkmap.Index) bool {
	between := t.near.Hops(origin) == 1
	for e := range t.Edges(origin) {
		if t.marked[e.To] && spans(e) && !t.Leaf(e.To) && t.inReach(e.To) && (!between || e.Peer < t.ID(linkmap.Self)) {
			return true
		}
	}
	return false
}
