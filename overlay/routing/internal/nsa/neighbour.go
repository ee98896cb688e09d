package nsa

import (
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// A neighbour that does not acknowledge a rise would block routes that never
// touch it. On a suspect link it is given up on soon: by then it suspects the
// link too, and so has stopped using it as a next hop. On a sound link it must
// be hung or hostile, and gets far longer.
const (
	suspectPatience       = 250 * time.Millisecond
	suspectPatienceInRTTs = 4
	patience              = 15 * time.Second
)

// neighbour is the exchange on one link.
type neighbour struct {
	link overlay.LinkID
	peer overlay.NodeID
	// cost is the link's in the map, or Unreachable until both ends list it.
	cost routing.Cost
	// reported holds the distances that the peer has announced, by linkmap.Index.
	reported []routing.Cost

	greeted bool
	unsent  linkmap.Set
	// owed is the peer's rise that is yet to be acknowledged, or zero.
	owed uint64
	// acked is the latest of our rises that the peer has acknowledged, and
	// waitingSince is when the wait for the next began.
	acked        uint64
	waitingSince routing.Time
	// mute is set from when patience runs out until the peer is next heard.
	mute bool
}

func (r *Router) neighbour(link overlay.LinkID) *neighbour {
	for _, n := range r.neighbours {
		if n.link == link {
			return n
		}
	}
	return nil
}

// distance is the neighbour's announced distance to a node.
func (r *Router) distance(n *neighbour, to linkmap.Index) routing.Cost {
	switch {
	case r.links.ID(to) == n.peer:
		return 0
	case int(to) < len(n.reported):
		return n.reported[to]
	default:
		return linkmap.Unreachable
	}
}

// AppendChildren appends the links on which a neighbour's cheapest way to root
// starts. What every node passes to its children reaches the whole network, with
// few copies. A leaf announces no distances, so it is a child on each of its
// links that is not a last resort.
func (r *Router) AppendChildren(links []overlay.LinkID, root linkmap.Index) []overlay.LinkID {
	own := r.tree.Cost(root)
	if own == linkmap.Unreachable || (root != linkmap.Self && r.links.Leaf(linkmap.Self)) {
		return links
	}
	for _, n := range r.neighbours {
		out, ok := r.links.Edge(linkmap.Self, n.link)
		if !ok {
			continue
		}
		back, _ := r.links.Edge(out.To, out.PeerLink)
		if r.distance(n, root) >= own+back.Cost() && (!r.links.Leaf(out.To) || !r.hasBetter(out.To, back)) {
			links = append(links, n.link)
		}
	}
	return links
}

// hasBetter reports whether a node has a link that, unlike this one, is not metered or not suspect.
func (r *Router) hasBetter(from linkmap.Index, link linkmap.Edge) bool {
	for other := range r.links.Edges(from) {
		if other.Cost()/routing.MeteredCost < link.Cost()/routing.MeteredCost {
			return true
		}
	}
	return false
}

func (n *neighbour) report(to linkmap.Index, cost routing.Cost) {
	for int(to) >= len(n.reported) {
		n.reported = append(n.reported, linkmap.Unreachable)
	}
	n.reported[to] = cost
}

func (n *neighbour) heard(now routing.Time, ack, rise uint64) {
	n.mute = false
	n.owed = max(n.owed, rise)
	if ack > n.acked {
		n.acked, n.waitingSince = ack, now
	}
}

// await notes that a rise has been sent.
func (n *neighbour) await(now routing.Time, rise uint64) {
	switch {
	case n.mute || !n.greeted: // One that was told nothing before believes nothing lower.
		n.acked = rise
	case n.acked == rise-1:
		n.waitingSince = now
	}
}

// givesUpAt is when to stop waiting for a neighbour's acknowledgement.
func (r *Router) givesUpAt(n *neighbour) routing.Time {
	if link, _ := r.links.Link(n.link); link.Suspect {
		return n.waitingSince + suspectPatience + suspectPatienceInRTTs*(link.RTT+link.Queue)
	}
	return n.waitingSince + patience
}
