// Package share decides which of a route's choices carry traffic, and what part
// each gets. The data plane and the simulator both ask it, so that they cannot
// differ. It keeps no state, and allocates nothing if the slice that it is given
// to fill has room for routing.MaxPaths.
package share

import (
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Rank orders choices by fitness. Only those of the best rank present are used.
type Rank uint8

// The ranks, best first.
const (
	Healthy Rank = iota
	// Faltering has just stopped answering, but may be back before a metered path is worth its price.
	Faltering
	Metered
	// HeldBack crosses a suspect link, or has flapped.
	HeldBack
	Dead
)

// RankOf is the rank that a source gives a choice, from its cost and whether its
// first link is usable. What a tunnel sees from end to end can only make it worse.
func RankOf(cost routing.Cost, usable bool) Rank {
	switch {
	case !usable:
		return Dead
	case cost >= routing.SuspectCost:
		return HeldBack
	case cost >= routing.MeteredCost:
		return Metered
	default:
		return Healthy
	}
}

// Choice is one way on from a node: a whole path, or a next hop.
type Choice struct {
	Link overlay.LinkID
	Rank Rank
	// Hops starts with Link. It is nil for a next hop, which may have Via instead.
	Hops []routing.Hop
	Via  []overlay.NodeID
	// Share is the protocol's, until Divide makes it the part that the choice carries.
	Share float64
	Cost  routing.Cost
}

// Links tells whether one of a node's links exists, and whether it is also above suspicion.
type Links func(overlay.LinkID) (exists, usable bool)

// AtSource ranks what a route has for the node's own traffic: its first paths, or
// else its first next hops. The result is in buf's storage, and is yet to be divided.
func AtSource(buf []Choice, route *routing.Route, links Links) []Choice {
	choices := buf[:0]
	for _, path := range firstFew(route.Paths) {
		if !fits(path, overlay.MaxPathHops+1) {
			continue
		}
		if exists, usable := links(path.Hops[0].Link); exists {
			choices = append(choices, ofPath(path, RankOf(path.Cost, usable)))
		}
	}
	if len(choices) > 0 {
		return choices
	}
	for _, next := range firstFew(route.Next) {
		if exists, usable := links(next.Link); exists {
			choices = append(choices, ofNext(next, RankOf(next.Cost, usable)))
		}
	}
	return choices
}

// AtRelay divides frames that have no usable link named for them: among the
// route's next hops, or else onto its first path of at most room links. Suspect
// links are the last resort, ranked HeldBack, and come after a suspect link that
// the frames name. With no choices, the frames take that link if there is one.
func AtRelay(buf []Choice, route *routing.Route, links Links, room int, named bool) []Choice {
	choices := onward(buf, route, links, room, Healthy)
	if len(choices) == 0 && !named {
		choices = onward(buf, route, links, room, HeldBack)
	}
	Divide(choices)
	return choices
}

func onward(buf []Choice, route *routing.Route, links Links, room int, rank Rank) []Choice {
	fit := func(link overlay.LinkID) bool {
		exists, usable := links(link)
		return usable || exists && rank == HeldBack
	}
	choices := buf[:0]
	for _, next := range firstFew(route.Next) {
		if fit(next.Link) {
			choices = append(choices, ofNext(next, rank))
		}
	}
	for i := 0; len(choices) == 0 && i < len(route.Paths); i++ {
		if path := route.Paths[i]; fits(path, room) && fit(path.Hops[0].Link) {
			choices = append(choices, ofPath(path, rank))
		}
	}
	return choices
}

// Divide gives all traffic to the choices of the best rank, which it returns, in
// proportion to their shares. If those all stand by, or are dead, the first takes it.
func Divide(choices []Choice) Rank {
	best, first, total := Dead, 0, 0.0
	for i := range choices {
		switch c := &choices[i]; {
		case c.Rank < best:
			best, first, total = c.Rank, i, c.Share
		case c.Rank == best:
			total += c.Share
		}
	}
	for i := range choices {
		switch c := &choices[i]; {
		case c.Rank == best && best != Dead && total > 0:
			c.Share /= total
		case i == first:
			c.Share = 1
		default:
			c.Share = 0
		}
	}
	return best
}

// Pick returns the divided choice on which a point from 0 up to 1 falls. There must be one at least.
func Pick(choices []Choice, point float64) *Choice {
	picked := &choices[0]
	for i := 0; i < len(choices) && point >= 0; i++ {
		if c := &choices[i]; c.Share > 0 {
			picked, point = c, point-c.Share
		}
	}
	return picked
}

func firstFew[T any](list []T) []T { return list[:min(len(list), routing.MaxPaths)] }

func fits(path routing.Path, links int) bool { return len(path.Hops) > 0 && len(path.Hops) <= links }

func ofPath(path routing.Path, rank Rank) Choice {
	return Choice{Link: path.Hops[0].Link, Rank: rank, Hops: path.Hops, Share: path.Share, Cost: path.Cost}
}

func ofNext(next routing.NextHop, rank Rank) Choice {
	return Choice{Link: next.Link, Rank: rank, Via: next.Via, Share: next.Share, Cost: next.Cost}
}
