package linkmap

import (
	"cmp"
	"math"
	"slices"
	"time"
	"unique"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	// A cost has changed significantly once it has moved by both of these.
	minCostChange      = routing.Cost(250)
	costChangeFraction = 8

	// News of costs is held back for a time that doubles while they keep changing.
	// The limit grows with the map, as does the price of telling everyone.
	minCostHold     = 500 * time.Millisecond
	maxCostHold     = 4 * time.Second
	costHoldPerNode = 100 * time.Millisecond

	// A change below minorCostChange, on a link with less than idleLoad bit/s, is not
	// worth a flood of its own until it has waited minorWaitPerNode for each node
	// beyond smallMap. So what a node hears of such changes does not grow with the mesh.
	// A larger change on such a link waits idleWaitPerNode, since it is often a busy host's stall.
	minorCostChange  = routing.Cost(10_000)
	idleLoad         = 100_000
	minorWaitPerNode = 30 * time.Second
	idleWaitPerNode  = 250 * time.Millisecond
	smallMap         = 12
)

// Hold spaces changes. It doubles while each is soon followed by another, and starts afresh after a lull.
type Hold struct {
	Until  routing.Time
	length time.Duration
}

// Renew starts the next hold, which lasts from least to most.
func (h *Hold) Renew(now routing.Time, least, most time.Duration) {
	if now > h.Until+2*h.length {
		h.length = 0
	}
	h.length = min(max(2*h.length, least), most)
	h.Until = now + h.length
}

// ownLinks is the node's links as they are now, which its link state may lag.
type ownLinks struct {
	links []routing.Link // sorted by ID
	// seq is the highest number that any life of this node is known to have used.
	seq uint64
	// urgent is set when a link came, went, or changed in more than cost.
	urgent bool
	// costsDue is when a significant change of cost may be told, or Never.
	costsDue routing.Time
	hold     Hold
	// minorDue, unless zero, is when the minor changes that are waiting may be told.
	minorDue routing.Time
}

func (o *ownLinks) find(id overlay.LinkID) (int, bool) {
	return slices.BinarySearchFunc(o.links, id, func(l routing.Link, id overlay.LinkID) int { return cmp.Compare(l.ID, id) })
}

// Links returns this node's links with their latest figures, by rising id. The
// slice is valid until the next SetLink or RemoveLink.
func (m *Map) Links() []routing.Link { return m.own.links }

// Link returns the latest figures of one of this node's links.
func (m *Map) Link(id overlay.LinkID) (routing.Link, bool) {
	if at, ok := m.own.find(id); ok {
		return m.own.links[at], true
	}
	return routing.Link{}, false
}

// SetLink records a new link of this node, or new figures. The map's edges follow at Originate.
func (m *Map) SetLink(link routing.Link) {
	o := &m.own
	at, ok := o.find(link.ID)
	if !ok {
		o.links = slices.Insert(o.links, at, link)
		o.urgent = true
		return
	}
	was, is := edgeOf(o.links[at]), edgeOf(link)
	o.links[at] = link
	if was.said != is.said || was.Medium != is.Medium {
		o.urgent = true
	}
	if told := m.listed(Self, link.ID); told != nil && significant(told.BaseCost(), is.BaseCost()) {
		o.costsDue = o.hold.Until
	}
}

// RemoveLink forgets a link of this node. The map's edges follow at Originate.
func (m *Map) RemoveLink(id overlay.LinkID) {
	if at, ok := m.own.find(id); ok {
		m.own.links = slices.Delete(m.own.links, at, at+1)
		m.own.urgent = true
	}
}

// Due is when Originate will have something to tell: perhaps in the past, perhaps Never.
func (m *Map) Due() routing.Time {
	if m.own.urgent {
		return 0
	}
	return m.own.costsDue
}

// Originate signs a new link state for this node if one is due, and reports whether it did.
// Links that come, go or turn suspect are due at once; costs only when they have moved far.
func (m *Map) Originate(now routing.Time) bool {
	o := &m.own
	if now < m.Due() {
		return false
	}
	urgent := o.urgent
	o.urgent, o.costsDue = false, routing.Never
	edges, moved := m.ownEdges()
	if o.seq == math.MaxUint64 || !urgent && !m.worthTelling(now, moved) {
		return false
	}
	o.minorDue = 0
	if !urgent {
		o.hold.Renew(now, minCostHold, maxCostHold+costHoldPerNode*time.Duration(m.Len()))
	}
	o.seq++
	n := m.nodes[Self]
	n.seq, n.edges, n.wired = o.seq, edges, false
	n.record = unique.Make(string(wire.Sign(m.keys, signedAs, encode(n))))
	m.install(Self, n)
	return true
}

// change is how far costs have moved from those last told.
type change uint8

const (
	insignificant change = iota
	minor
	idle
	major
)

func changeOf(told, is routing.Cost, load float64) change {
	switch {
	case !significant(told, is):
		return insignificant
	case load < idleLoad && max(told, is)-min(told, is) < minorCostChange:
		return minor
	case load < idleLoad:
		return idle
	default:
		return major
	}
}

// worthTelling reports whether costs alone call for a link state now, and if they will later, sets when.
func (m *Map) worthTelling(now routing.Time, moved change) bool {
	o := &m.own
	if moved == insignificant || moved == major {
		o.minorDue = 0
		return moved == major
	}
	wait := minorWaitPerNode
	if moved == idle {
		wait = idleWaitPerNode
	}
	due := now + wait*time.Duration(max(m.Len()-smallMap, 0))
	o.minorDue = min(cmp.Or(o.minorDue, due), due)
	if now < o.minorDue {
		o.costsDue = o.minorDue
	}
	return now >= o.minorDue
}

// ownEdges lists the links, and returns the greatest change of cost. Those that have not
// moved significantly keep the cost last told, since any change ripples through every table.
func (m *Map) ownEdges() (edges []Edge, moved change) {
	edges = make([]Edge, min(len(m.own.links), MaxLinks))
	for k := range edges {
		e := edgeOf(m.own.links[k])
		if told := m.listed(Self, e.Link); told != nil && told.Peer == e.Peer {
			c := changeOf(told.BaseCost(), e.BaseCost(), m.own.links[k].Load)
			if moved = max(moved, c); c == insignificant {
				e.base, e.lossPercent = told.base, told.lossPercent
			}
		}
		edges[k] = e
	}
	return edges, moved
}

func significant(a, b routing.Cost) bool {
	return max(a, b)-min(a, b) > max(minCostChange, min(a, b)/costChangeFraction)
}
