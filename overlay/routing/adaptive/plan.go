package adaptive

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// replanInterval spaces the searches that mere changes of cost call for.
const replanInterval = 2 * time.Second

// appraiseAll drops the paths that no longer exist. It reports whether any went or changed tier.
func (p *protocol) appraiseAll(now routing.Time, d *destination) (upset bool) {
	d.paths = slices.DeleteFunc(d.paths, func(way *path) bool {
		was := way.tier
		exists := p.appraise(now, d, way)
		if !exists || way.tier == suspect {
			d.excuse(way.hops)
			way.failed = false
		}
		upset = upset || !exists || way.tier != was
		return !exists
	})
	return upset
}

func (p *protocol) planIsStale(now routing.Time, d *destination) bool {
	costsMoved := d.version != p.links.Version() || d.figuresVersion != p.figures.version
	return d.upheaval || d.shape != p.links.Shape() || (costsMoved && now >= d.plannedAt+replanInterval)
}

// plan chooses a destination's paths afresh.
func (p *protocol) plan(now routing.Time, d *destination) {
	reshaped := d.shape != p.links.Shape() || d.upheaval
	d.version, d.shape, d.figuresVersion = p.links.Version(), p.links.Shape(), p.figures.version
	d.distance, d.plannedAt, d.upheaval = p.router.Tree().Cost(d.index), now, false

	switch {
	case d.distance == linkmap.Unreachable:
		d.paths = nil
	case d.sourced:
		d.replace(p.choosePaths(now, d, reshaped))
	default:
		d.paths = p.repairPath(now, d)
	}
	d.rank(now, p.hold)
}

// repairPath returns the one path that a relay needs, for frames whose own has broken.
func (p *protocol) repairPath(now routing.Time, d *destination) []*path {
	// The router's tree saves a search, unless it lags behind a break.
	way := &path{hops: p.router.Tree().Path(d.index)}
	if p.appraise(now, d, way) && way.tier != suspect {
		return []*path{way}
	}
	for _, hops := range p.search(d, p.idleWeight, nil, 1) {
		way.hops = hops
		if p.appraise(now, d, way) {
			return []*path{way}
		}
	}
	return nil
}

// choosePaths returns the quickest path, those that carry traffic, and then
// others that share as little with them as possible. Paths that are out of
// order stay while there is room, so that forwarding keeps an eye on them.
func (p *protocol) choosePaths(now routing.Time, d *destination, reshaped bool) []*path {
	var chosen []*path
	choose := func(way *path) {
		if len(chosen) < p.paths && !slices.Contains(chosen, way) {
			chosen = append(chosen, way)
		}
	}
	adopt := func(hops []routing.Hop) *path {
		way := d.find(hops)
		if way == nil {
			way = &path{hops: hops, fresh: reshaped}
			p.appraise(now, d, way)
		}
		return way
	}
	for _, hops := range p.search(d, p.idleWeight, nil, 1) {
		if best := adopt(hops); len(d.paths) == 0 || reshaped || clearlyBetter(best, d.paths[0]) {
			choose(best)
		}
	}
	for k, way := range d.paths {
		if (k == 0 || way.share > 0) && !way.failed && way.tier != suspect {
			choose(way)
		}
	}
	for _, hops := range p.search(d, p.loyalWeight(d), chosen, p.paths-len(chosen)) {
		choose(adopt(hops))
	}
	for _, way := range d.paths {
		choose(way)
	}
	return chosen
}

// search finds paths that are disjoint from those given, and from any that have failed.
func (p *protocol) search(d *destination, weight linkmap.Weight, given []*path, count int) [][]routing.Hop {
	var known [][]routing.Hop
	for _, way := range given {
		known = append(known, way.hops)
	}
	for _, f := range d.failures {
		if !f.over {
			known = append(known, f.hops)
		}
	}
	return p.scratch.Disjoint(p.links, linkmap.Self, d.index, weight, known, count)
}

// loyalWeight favours the links of the paths already listed, so that a standby
// is not replaced by one that is only a little better.
func (p *protocol) loyalWeight(d *destination) linkmap.Weight {
	listed := map[routing.Hop]overlay.NodeID{}
	for _, way := range d.paths {
		from := p.config.Self
		for _, hop := range way.hops {
			listed[hop], from = from, hop.To
		}
	}
	return func(from linkmap.Index, e linkmap.Edge) routing.Cost {
		weight := p.idleWeight(from, e)
		if weight != linkmap.Unreachable && listed[routing.Hop{Link: e.Link, To: e.Peer}] == p.links.ID(from) {
			weight -= weight % routing.MeteredCost / 4
		}
		return weight
	}
}

// replace makes chosen the paths. Those that stay keep their order, ahead of the new ones.
func (d *destination) replace(chosen []*path) {
	d.paths = slices.DeleteFunc(d.paths, func(way *path) bool { return !slices.Contains(chosen, way) })
	for _, way := range chosen {
		if !slices.Contains(d.paths, way) {
			d.paths = append(d.paths, way)
		}
	}
}
