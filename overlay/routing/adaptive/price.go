package adaptive

import (
	"math"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

const (
	// unwiredRelayCost prefers a relay that has a wire, and so probably mains power and a fixed place.
	unwiredRelayCost routing.Cost = 2_000

	// A link's load costs kneePrice at kneeUse, and e times more for each
	// 1/steepness above. So delay decides while links have room, and once they
	// fill, the fullest link outweighs all else.
	kneeUse   = 0.5
	kneePrice = 1_000
	steepness = 20
)

// tier sorts paths into those to use, and two kinds of last resort.
type tier uint8

const (
	ordinary tier = iota
	metered
	suspect
)

func (t tier) cost() routing.Cost {
	return [...]routing.Cost{0, routing.MeteredCost, routing.SuspectCost}[t]
}

// condition is the best that this node knows of a link or a path.
type condition struct {
	tier tier
	// delay is the cost with no load, leaving out the tier's. queue is what load adds.
	delay, queue routing.Cost
	loss         float64
	// use is the utilisation and capacity the bit/s, of a path's fullest link. Both are zero if unknown.
	use, capacity float64
}

// path is one way to a destination.
type path struct {
	hops  []routing.Hop
	share float64
	condition
	// price is what one more bit on the path would cost, in the unit of routing.Cost.
	price    float64
	measured measurement

	failed bool
	// fresh is set on a path that has just come into being or recovered, until it has been ranked.
	fresh bool
	// behind is set if it was not the best when it was last sound, so that recovering earns it no place.
	behind bool
	// drained is set if the last step took share from it.
	drained bool
}

// linkCondition reports false for a link of this node that has gone since the map was drawn.
func (p *protocol) linkCondition(from linkmap.Index, e linkmap.Edge) (condition, bool) {
	c := condition{delay: e.BaseCost(), loss: e.Loss()}
	doubted := e.Suspect()
	if from == linkmap.Self {
		link, up := p.links.Link(e.Link)
		if !up || link.Peer != e.Peer {
			return c, false
		}
		c, doubted = conditionOf(link), doubted || link.Suspect
	} else {
		if reported, ok := p.figures.of(from, e.Link); ok {
			c = reported
		}
		if !p.links.Wired(from) {
			c.delay += unwiredRelayCost
		}
	}
	switch {
	case doubted:
		c.tier = suspect
	case e.Metered():
		c.tier = metered
	}
	return c, true
}

func conditionOf(link routing.Link) condition {
	c := condition{
		delay: linkmap.BaseCost(link),
		queue: min(routing.Cost(max(link.Queue, 0).Microseconds()), linkmap.MaxBaseCost),
		loss:  min(max(link.Loss, 0), 1),
	}
	if link.Capacity > 0 {
		c.use, c.capacity = min(link.Load/link.Capacity, maxUse), min(link.Capacity, maxCapacity)
	}
	return c
}

// loadPrice grows more slowly past a full link, only to stay within a routing.Cost.
func loadPrice(use float64) float64 {
	if use > 1 {
		use = min(1+math.Log(use)/2, 2)
	}
	return kneePrice * math.Exp(steepness*(use-kneeUse))
}

// idleWeight weighs links for the search for quick paths.
func (p *protocol) idleWeight(from linkmap.Index, e linkmap.Edge) routing.Cost {
	c, ok := p.linkCondition(from, e)
	if !ok {
		return linkmap.Unreachable
	}
	return c.delay + c.tier.cost()
}

// loadedWeight weighs links for the search for paths with room.
func (p *protocol) loadedWeight(from linkmap.Index, e linkmap.Edge) routing.Cost {
	c, ok := p.linkCondition(from, e)
	if !ok || c.tier != ordinary {
		return linkmap.Unreachable
	}
	return c.delay + c.queue + routing.Cost(loadPrice(c.use))
}

// appraise updates a path's condition and price, and reports whether it still exists.
func (p *protocol) appraise(now routing.Time, d *destination, way *path) bool {
	var whole condition
	var load float64
	from, offered := linkmap.Self, d.rate(now)*way.share
	for _, hop := range way.hops {
		e, ok := p.links.Edge(from, hop.Link)
		if !ok || e.Peer != hop.To || (from != linkmap.Self && p.links.Leaf(from)) {
			return false
		}
		c, ok := p.linkCondition(from, e)
		if !ok {
			return false
		}
		if c.capacity > 0 {
			// A real link never carries more than it can, however much is meant for it.
			c.use = max(c.use, offered/c.capacity)
		}
		whole.extend(c)
		load += loadPrice(c.use)
		from = e.To
	}
	if len(way.hops) > overlay.MaxPathHops+1 {
		return false
	}
	f := d.failure(way.hops)
	failed := f != nil && !f.over
	recovered := whole.tier < way.tier || (way.failed && !failed)
	way.fresh = way.fresh || recovered && !way.behind
	way.condition, way.failed = whole, failed
	way.price = max(float64(whole.delay+whole.queue), way.measured.price(now)) + load
	return true
}

func (c *condition) extend(link condition) {
	c.tier = max(c.tier, link.tier)
	c.delay += link.delay
	c.queue += link.queue
	c.loss = 1 - (1-c.loss)*(1-link.loss)
	if link.use > c.use || c.capacity == 0 {
		c.use, c.capacity = link.use, link.capacity
	}
}
