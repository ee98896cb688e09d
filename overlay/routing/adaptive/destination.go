package adaptive

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

const (
	// A path reported as failed is shunned for a time that doubles with each relapse.
	minShun = 4 * time.Second
	maxShun = 64 * time.Second
	// maxFailures bounds the failed paths remembered for one destination.
	maxFailures = 16
)

// destination is a node that this one has traffic for.
type destination struct {
	id    overlay.NodeID
	index linkmap.Index
	// paths is best first. Its shares add up to one, unless it is empty.
	paths []*path
	// listed is paths as last output.
	listed   []routing.Path
	failures []failure

	// sourced is set once this node has had traffic of its own for it.
	sourced  bool
	wantedAt routing.Time
	rates    [overlay.Critical + 1]classRate

	// What the paths were planned from, and when.
	version, shape, figuresVersion uint64
	distance                       routing.Cost
	plannedAt                      routing.Time
	// upheaval is set when a path has failed or is due another try, or the first own traffic has come.
	upheaval bool

	// tenures keeps each place in the order from being lost over delay alone.
	tenures [routing.MaxPaths]linkmap.Hold

	gain      float64
	balanceAt routing.Time
	antsAt    routing.Time

	// wanted and changed say whether it is in the protocol's lists of those names.
	wanted, changed bool
}

// classRate is the latest rate of one class of traffic.
type classRate struct {
	rate  float64
	until routing.Time
}

// failure remembers a path that delivered nothing, even once it is no longer listed.
type failure struct {
	hops  []routing.Hop
	until routing.Time
	shun  time.Duration
	over  bool
}

func newDestination(id overlay.NodeID, index linkmap.Index) *destination {
	return &destination{id: id, index: index, gain: firstGain, distance: linkmap.Unreachable}
}

func (d *destination) note(now routing.Time, demand routing.Demand) {
	d.wantedAt = now
	if !demand.Transit && !d.sourced {
		d.sourced, d.upheaval = true, true
	}
	if demand.Rate > 0 {
		d.rates[demand.Class&overlay.Critical] = classRate{demand.Rate, now + 2*routing.DemandInterval}
	}
	for _, failed := range demand.Failed {
		if p := d.find(failed.Hops); p != nil && p.tier != suspect {
			d.fail(now, p.hops)
		}
	}
	for k := range d.failures {
		if f := &d.failures[k]; !f.over && now >= f.until {
			f.over, d.upheaval = true, true
		}
	}
	d.failures = slices.DeleteFunc(d.failures, func(f failure) bool { return now > f.until+maxShun })
}

func (d *destination) fail(now routing.Time, hops []routing.Hop) {
	f := d.failure(hops)
	if f == nil {
		d.failures = append(d.failures[max(0, len(d.failures)+1-maxFailures):], failure{hops: hops, over: true})
		f = &d.failures[len(d.failures)-1]
	}
	if f.over {
		f.shun = min(max(2*f.shun, minShun), maxShun)
		f.until, f.over, d.upheaval = now+f.shun, false, true
	}
	f.until = max(f.until, now+minShun)
}

func (d *destination) failure(hops []routing.Hop) *failure {
	for k := range d.failures {
		if slices.Equal(d.failures[k].hops, hops) {
			return &d.failures[k]
		}
	}
	return nil
}

// excuse forgets a path's failure, because the map has explained it and will tell of its end.
func (d *destination) excuse(hops []routing.Hop) {
	d.failures = slices.DeleteFunc(d.failures, func(f failure) bool { return slices.Equal(f.hops, hops) })
}

func (d *destination) find(hops []routing.Hop) *path {
	for _, p := range d.paths {
		if slices.Equal(p.hops, hops) {
			return p
		}
	}
	return nil
}

// rate is what this node offers to the destination, in bit/s.
func (d *destination) rate(now routing.Time) float64 {
	var total float64
	for _, o := range d.rates {
		if now < o.until {
			total += o.rate
		}
	}
	return total
}

// refreshListed brings listed up to date, unless only costs have moved, and not
// far. It reports whether it did.
func (d *destination) refreshListed() bool {
	var listed []routing.Path
	for k, p := range d.paths {
		// Forwarding takes the cheapest for the quickest, so the costs must agree with the order.
		cost := p.delay + p.tier.cost()
		if k > 0 && d.paths[k-1].tier == p.tier {
			cost = max(cost, listed[k-1].Cost+1)
		}
		listed = append(listed, routing.Path{Hops: p.hops, Share: p.share, Cost: cost})
	}
	if slices.EqualFunc(listed, d.listed, muchTheSame) {
		return false
	}
	d.listed = listed
	return true
}

func muchTheSame(a, b routing.Path) bool {
	low, high := min(a.Cost, b.Cost), max(a.Cost, b.Cost)
	return a.Same(b) && a.Share == b.Share && high-low <= margin(low%routing.MeteredCost)
}
