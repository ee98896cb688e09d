package circuit

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// maxRouteRecord is how far back the origins of messages are told apart.
	maxRouteRecord = 8
	// routedBurst bounds the opening messages and datagrams taken from a link in each
	// routedPeriod, which comes to routedRate a second.
	routedBurst  = 2048
	routedRate   = 400
	routedPeriod = routedBurst * time.Second / routedRate
)

// routeRecord names the nodes that a message has come through, nearest first, and then has zeroes.
//
// Each relay adds the neighbour that gave it the message. A hostile member can make
// up what lies behind it, but not hide its own place. So the route records on a link form a
// tree in which all that it sends is in its own branch, and whatever is scarce is
// shared out by branch. The envelope's source, which anyone can claim, plays no part.
type routeRecord [maxRouteRecord]overlay.NodeID

// through returns the route record with one more node at its near end.
func (t routeRecord) through(node overlay.NodeID) routeRecord {
	copy(t[1:], t[:])
	t[0] = node
	return t
}

func (t routeRecord) nodes() []overlay.NodeID {
	if end := slices.Index(t[:], 0); end >= 0 {
		return t[:end]
	}
	return t[:]
}

// branch is the route records that share their first depth places. One whose last place is zero has no others under it.
type branch struct {
	start routeRecord
	depth int
}

// branches lists those that hold the route record, from the whole tree down.
func (t routeRecord) branches() []branch {
	all := make([]branch, min(len(t.nodes())+1, maxRouteRecord)+1)
	for depth := range all {
		all[depth].depth = depth
		copy(all[depth].start[:depth], t[:])
	}
	return all
}

// ration shares out a link's routedBurst. The zero value is ready.
type ration struct {
	since time.Time
	used  map[branch]int
}

// take reports whether a message fits, and counts it if so.
//
// A branch may have only a part of what its siblings have left of their parent's
// allowance. So a flood always leaves room beside it, at each relay that it crosses.
// The part grows with depth, so that a lone source k relays back has 1/(k+2) of the budget.
func (r *ration) take(t routeRecord) bool {
	if time.Since(r.since) >= routedPeriod {
		r.since, r.used = time.Now(), map[branch]int{}
	}
	branches, allowance := t.branches(), float64(routedBurst)
	for depth := 1; depth < len(branches); depth++ {
		used := r.used[branches[depth]]
		siblings := r.used[branches[depth-1]] - used
		if allowance = (allowance - float64(siblings)) * float64(depth) / float64(depth+1); float64(used+1) > allowance {
			return false
		}
	}
	for _, b := range branches {
		r.used[b]++
	}
	return true
}

// crowding returns the index of the oldest item in the most crowded branch. Items are oldest first, and there is one at least.
func crowding[T any](items []T, recordOf func(T) routeRecord) int {
	var crowded routeRecord
	for depth := 0; ; depth++ {
		within := func(t routeRecord) bool { return slices.Equal(t[:depth], crowded[:depth]) }
		counts, most := map[overlay.NodeID]int{}, 0
		for _, item := range items {
			if t := recordOf(item); within(t) {
				counts[t[depth]]++
				most = max(most, counts[t[depth]])
			}
		}
		oldest := slices.IndexFunc(items, func(item T) bool { t := recordOf(item); return within(t) && counts[t[depth]] == most })
		if crowded = recordOf(items[oldest]); crowded[depth] == 0 || depth == maxRouteRecord-1 {
			return oldest
		}
	}
}

// Crowding returns the index of the one to end, of too many accepted circuits that are listed
// oldest first. Whatever source they claim, it is the oldest from where most have come.
func Crowding(conns []*Conn) int {
	return crowding(conns, func(c *Conn) routeRecord { return c.leg.record })
}
