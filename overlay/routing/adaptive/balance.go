package adaptive

import (
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

const (
	// balanceInterval gives the effect of one step time to be reported before the next.
	balanceInterval = 2 * routing.DemandInterval

	// A step moves the gain times the gap between two prices, where a gap is the
	// difference in utilisation that would explain it. The gain grows while steps
	// go one way and halves when they turn back, so shares settle even when many
	// sources react to the same old news.
	firstGain, minGain, maxGain = 1.0, 0.05, 4.0
	gainGrowth                  = 1.2
	maxStep                     = 0.2
	// deadBand is the gap that is left alone.
	deadBand = 0.02
	// A step takes its part of at least tailShare, so that a path is drained in the end.
	tailShare = 0.25

	// A path is calm while it is no fuller than calmUse, and held up by little more than calmQueue.
	calmUse   = 0.3
	calmQueue = 3_000
)

func (p *path) calm() bool {
	return p.use <= calmUse && p.price <= float64(p.delay+p.delay/4+calmQueue)
}

// balance takes one step towards the path with the lowest price.
func (p *protocol) balance(now routing.Time, d *destination) {
	if len(d.paths) == 0 {
		return
	}
	head := d.paths[0]
	if head.calm() {
		d.step(head, func(*path) float64 { return maxStep })
		return
	}
	best := head
	for _, way := range d.paths {
		if d.fit(way) && way.price < best.price {
			best = way
		}
	}
	if roomier := p.roomier(now, d, best); roomier != nil && d.admit(roomier, p.paths) {
		best = roomier
	}
	d.step(best, func(way *path) float64 {
		if best == head {
			// Traffic leaves the quickest path only past the dead band, but returns as soon as it pays.
			return gap(way, best) + deadBand*0.75
		}
		return gap(way, best)
	})
}

func gap(dear, cheap *path) float64 { return math.Log(dear.price/cheap.price) / steepness }

// step moves share to one path from each of the others.
func (d *destination) step(to *path, gap func(from *path) float64) {
	dear := func(way *path) bool { return way != to && way.share > 0 && gap(way) > deadBand }
	if !slices.ContainsFunc(d.paths, dear) {
		return
	}
	if to.drained {
		d.gain = max(d.gain/2, minGain)
	} else {
		d.gain = min(d.gain*gainGrowth, maxGain)
	}
	for _, from := range d.paths {
		from.drained = dear(from)
		if !from.drained {
			continue
		}
		part := min(d.gain*min(gap(from), maxStep), maxStep)
		if to.capacity > 0 && to.capacity < from.capacity {
			part *= math.Sqrt(to.capacity / from.capacity)
		}
		moved := min(part*max(from.share, tailShare), from.share)
		from.share -= moved
		to.share += moved
	}
}

// roomier returns a path that is not listed and is clearly cheaper under load than best, or nil.
func (p *protocol) roomier(now routing.Time, d *destination, best *path) *path {
	if now >= p.pricedUntil {
		p.priced.Search(p.links, linkmap.Self, p.loadedWeight)
		p.pricedUntil = now + routing.DemandInterval/2
	}
	way := &path{hops: p.priced.Path(d.index)}
	if way.hops == nil || d.find(way.hops) != nil || !p.appraise(now, d, way) || !d.fit(way) || gap(best, way) <= deadBand {
		return nil
	}
	return way
}

// admit lists a path, if need be in place of one without traffic. The quickest
// stays, and so does its best stand-in.
func (d *destination) admit(way *path, limit int) bool {
	if len(d.paths) < limit {
		d.paths = append(d.paths, way)
		return true
	}
	standIn := way
	for _, other := range d.paths[1:] {
		if other.tier != suspect && !other.failed && d.overlap(other) < d.overlap(standIn) {
			standIn = other
		}
	}
	for k := len(d.paths) - 1; k > 0; k-- {
		if d.paths[k].share == 0 && d.paths[k] != standIn {
			d.paths = append(slices.Delete(d.paths, k, k+1), way)
			return true
		}
	}
	return false
}

// overlap counts the links that a path shares with the quickest.
func (d *destination) overlap(way *path) (shared int) {
	for _, hop := range way.hops {
		if slices.Contains(d.paths[0].hops, hop) {
			shared++
		}
	}
	return shared
}
