package circuit

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// maxTrail is how far back the origins of messages are told apart.
	maxTrail = 8
	// routedBurst bounds the opening messages and datagrams taken from a link in each
	// routedPeriod, which comes to routedRate a second.
	routedBurst  = 2048
	routedRate   = 400
	routedPeriod = routedBurst * time.Second / routedRate
)

// trail names the nodes that a message has come through, nearest first, and then has zeroes.
//
// Each relay adds the neighbour that gave it the message. A hostile member can make
// up what lies behind it, but not hide its own place. So the trails on a link form a
// tree in which all that it sends is in its own branch, and whatever is scarce is
// shared out by branch. The envelope's source, which anyone can claim, plays no part.
type trail [maxTrail]overlay.NodeID

// through returns the trail with one more node at its near end.
func (t trail) through(node overlay.NodeID) trail {
	copy(t[1:], t[:])
	t[0] = node
	return t
}

func (t trail) nodes() []overlay.NodeID {
	if end := slices.Index(t[:], 0); end >= 0 {
		return t[:end]
	}
	return t[:]
}

// branch is the trails that share their first depth places. One whose last place is zero has no others under it.
type branch struct {
	start trail
	depth int
}

// branches lists those that hold the trail, from the whole tree down.
func (t trail) branches() []branch {
	all := make([]branch, min(len(t.nodes())+1, maxTrail)+1)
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
func (r *ration) take(t trail) bool {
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
func crowding[T any](items []T, trailOf func(T) trail) int {
	var crowded trail
	for depth := 0; ; depth++ {
		within := func(t trail) bool { return slices.Equal(t[:depth], crowded[:depth]) }
		counts, most := map[overlay.NodeID]int{}, 0
		for _, item := range items {
			if t := trailOf(item); within(t) {
				counts[t[depth]]++
				most = max(most, counts[t[depth]])
			}
		}
		oldest := slices.IndexFunc(items, func(item T) bool { t := trailOf(item); return within(t) && counts[t[depth]] == most })
		if crowded = trailOf(items[oldest]); crowded[depth] == 0 || depth == maxTrail-1 {
			return oldest
		}
	}
}

// Crowding returns the index of the one to end, of too many accepted circuits that are listed
// oldest first. Whatever source they claim, it is the oldest from where most have come.
func Crowding(conns []*Conn) int {
	return crowding(conns, func(c *Conn) trail { return c.leg.trail })
}
