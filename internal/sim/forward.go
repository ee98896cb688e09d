package sim

import (
	"slices"

	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Outcome is what became of a packet.
type Outcome uint8

// The outcomes.
const (
	// Underway is the outcome of a probe that is still travelling or waiting.
	Underway Outcome = iota
	Delivered
	// NoRoute means that a node had nowhere to send the packet.
	NoRoute
	// DeadLink means that it was sent into a link that had failed.
	DeadLink
	// NodeDown means that the node that held it was down.
	NodeDown
	// NotRelayed means that it came to a leaf, or to a node that swallows frames.
	NotRelayed
	// Looped means that it was sent over the same link, the same way, twice.
	Looped
	// TooFar means that it used up overlay.HopLimit.
	TooFar
	// Lost means that a link lost it, at random or from a full queue.
	Lost
)

func (o Outcome) String() string {
	return [...]string{
		"underway", "delivered", "no route", "dead link", "node down", "not relayed", "looped", "too far", "lost",
	}[o]
}

// choices holds the ways on for a packet. Their shares add up to 1.
type choices struct {
	list [routing.MaxPaths]share.Choice
	size int
	// byTable is set unless the packet's explicit path could simply be followed.
	byTable bool
}

func (c *choices) all() []share.Choice { return c.list[:c.size] }

// beyond is the explicit path that a packet has left once it has taken a choice.
func beyond(way *share.Choice) []routing.Hop { return way.Hops[min(1, len(way.Hops)):] }

// forward decides, as the data plane would, what the node does with a packet
// that has crossed hops links. It is Underway if it goes on by one of the choices.
func (nd *node) forward(ways *choices, to overlay.NodeID, explicit []routing.Hop, hops int) Outcome {
	switch {
	case nd.protocol == nil:
		return NodeDown
	case nd.id == to:
		return Delivered
	case hops > 0 && (nd.leaf || nd.swallows):
		return NotRelayed
	case hops > overlay.HopLimit:
		return TooFar
	}
	ways.byTable = true
	if hops == 0 {
		ways.size = len(share.AtSource(ways.list[:], &nd.routes[to], nd.link))
		share.Divide(ways.all())
	} else {
		nd.relay(ways, &nd.routes[to], explicit, hops)
	}
	if ways.size == 0 {
		return NoRoute
	}
	return Underway
}

func (nd *node) relay(ways *choices, route *routing.Route, explicit []routing.Hop, hops int) {
	named, usable, room := false, false, overlay.MaxPathHops
	if len(explicit) > 0 {
		named, usable = nd.link(explicit[0].Link)
		room -= hops - 1
	}
	ways.size, ways.byTable = 0, !usable
	if ways.byTable {
		ways.size = len(share.AtRelay(ways.list[:], route, nd.link, room, named))
	}
	if ways.size == 0 && named {
		ways.list[0], ways.size = share.Choice{Link: explicit[0].Link, Hops: explicit, Share: 1}, 1
	}
}

func (nd *node) link(id overlay.LinkID) (exists, usable bool) {
	p := nd.port(id)
	return p != nil, p != nil && !p.told.Suspect
}

// forwardsAlike reports whether two routes treat every packet the same.
func forwardsAlike(a, b routing.Route) bool {
	sameRank := func(a, b routing.Cost) bool { return share.RankOf(a, true) == share.RankOf(b, true) }
	sameNext := func(a, b routing.NextHop) bool {
		return a.Link == b.Link && a.Share == b.Share && sameRank(a.Cost, b.Cost)
	}
	samePath := func(a, b routing.Path) bool { return a.Share == b.Share && a.Same(b) && sameRank(a.Cost, b.Cost) }
	return slices.EqualFunc(a.Next, b.Next, sameNext) && slices.EqualFunc(a.Paths, b.Paths, samePath)
}
