package antnet

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// maxRTT keeps half a round trip below routing.MeteredCost. An ant that takes
	// longer is not believed.
	maxRTT     routing.Cost = 16_000_000
	maxPenalty              = 2 * maxHops * routing.SuspectCost

	markMask = 1<<28 - 1
)

// mark is the time at which a node sent an ant, which only that node can read.
// The ant carries it, so the node need remember nothing.
type mark uint32

func markAt(now routing.Time) mark { return mark(now.Microseconds() & markMask) }

// rtt returns the time since the mark, and whether that is credible.
func (m mark) rtt(now routing.Time) (routing.Cost, bool) {
	rtt := routing.Cost((markAt(now) - m) & markMask)
	return rtt, rtt <= maxRTT && duration(rtt) <= now
}

func duration(microseconds routing.Cost) time.Duration {
	return time.Duration(microseconds) * time.Microsecond
}

// length says how good a link or a path is.
type length struct {
	rtt routing.Cost // in microseconds, queues included
	// penalty is what routing.Link.Cost charges besides delay: for each hop, for
	// loss, and for being wireless, metered or suspect.
	penalty routing.Cost
}

func (l length) cost() routing.Cost { return max(l.rtt/2+l.penalty, 1) }

func (l length) plus(other length) length {
	return length{rtt: min(l.rtt+other.rtt, maxRTT), penalty: min(l.penalty+other.penalty, maxPenalty)}
}

// tier counts the metered and suspect links in a cost.
func tier(cost routing.Cost) routing.Cost { return cost / routing.MeteredCost }

// clearlyBelow reports whether a cost beats another by more than noise would.
func clearlyBelow(cost, other routing.Cost) bool {
	return cost+other%routing.MeteredCost/8 < other
}

// way is a path from the node that holds it. Its hops are never altered.
type way struct {
	hops []routing.Hop
	length
}

func (w way) end() overlay.NodeID { return w.hops[len(w.hops)-1].To }

func (w way) crosses(node overlay.NodeID) bool {
	return slices.ContainsFunc(w.hops, func(h routing.Hop) bool { return h.To == node })
}

// stack lists the nodes that an ant has left, from the first on. None is in it twice.
type stack []visit

type visit struct {
	node overlay.NodeID
	// out is the link by which the ant left, and back is the far end's id for it.
	out, back overlay.LinkID
	mark      mark
	length    // of that link
}

func (s stack) has(node overlay.NodeID) bool {
	return slices.ContainsFunc(s, func(v visit) bool { return v.node == node })
}

func (s stack) total() (sum length) {
	for _, v := range s {
		sum = sum.plus(v.length)
	}
	return sum
}

// onward returns the path from the first node of the stack to end.
func (s stack) onward(end overlay.NodeID) []routing.Hop {
	hops := make([]routing.Hop, len(s))
	for i, v := range slices.Backward(s) {
		hops[i], end = routing.Hop{Link: v.out, To: end}, v.node
	}
	return hops
}

// backward returns the path from where the ant is now to the first node.
func (s stack) backward() []routing.Hop {
	hops := make([]routing.Hop, 0, len(s))
	for _, v := range slices.Backward(s) {
		hops = append(hops, routing.Hop{Link: v.back, To: v.node})
	}
	return hops
}
