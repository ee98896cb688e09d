package antnet

import (
	"math"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// busyRate, in bit/s, is the traffic that earns a destination a steady stream of ants.
	busyRate = 100e3
	busyHold = 2 * time.Second
	// In each routing.DemandInterval, the busy destinations share antBudget, and
	// each gets from one to maxAnts.
	antBudget = 32
	maxAnts   = 4
	// lightPeriod is the time between ants for other traffic, such as gossip.
	lightPeriod = 2 * time.Second
	// shunTime is how long a trail that delivers no data is left alone.
	shunTime = 30 * time.Second
)

// foraging counts the busy destinations, in this interval and in the last.
type foraging struct {
	until          routing.Time
	busy, lastBusy int
}

func (f *foraging) allowance(now routing.Time) int {
	if now >= f.until {
		*f = foraging{until: now + routing.DemandInterval, lastBusy: f.busy}
	}
	f.busy++
	return min(max(antBudget/max(f.busy, f.lastBusy), 1), maxAnts)
}

// Want sends foragers after this node's own traffic. Relays learn from them as they pass.
func (p *protocol) Want(now routing.Time, demand routing.Demand) {
	d := p.table.byID[demand.To]
	if d == nil || len(d.trails) == 0 || demand.Transit {
		return
	}
	for _, path := range demand.Failed {
		if t := d.find(path.Hops); t != nil {
			t.shunnedUntil = now + shunTime
			p.table.touch(d)
		}
	}
	if demand.Rate >= busyRate {
		p.markBusy(now, d)
	}
	if now < d.nextAnts {
		return
	}
	ants := 1
	d.nextAnts = now + lightPeriod
	if now < d.busyUntil {
		// Reports come a little early or late, and none should be missed for that.
		ants, d.nextAnts = p.foraging.allowance(now), now+routing.DemandInterval*3/4
	}
	for range ants {
		p.forage(now, ant{target: d.id})
	}
	p.table.touch(d)
}

// markBusy lets pheromone divide the traffic, starting from the trail in use.
func (p *protocol) markBusy(now routing.Time, d *destination) {
	if now >= d.busyUntil {
		for i := range d.trails {
			d.trails[i].pheromone = leastPheromone
		}
		d.lead(now).pheromone, d.nextAnts = 1/(2*p.options.rho), now
	}
	d.busyUntil = now + busyHold
}

// forage sends a forager one hop on. Pheromone evaporates with each ant, not with
// time, so that it means the same at any rate of ants.
func (p *protocol) forage(now routing.Time, a ant) {
	d := p.table.byID[a.target]
	if d == nil || len(d.trails) == 0 {
		return
	}
	for i := range d.trails {
		t := &d.trails[i]
		t.pheromone = max(t.pheromone*(1-p.options.rho), leastPheromone)
	}
	best := d.cheapest(now)
	var next *link
	if p.random.Float64()*float64(len(a.stack)+len(best.hops)) >= p.options.explore {
		next = p.follow(now, d, a.stack)
	}
	if next == nil {
		next = p.wander(a, tier(best.measuredCost()))
	}
	if next != nil {
		p.pass(now, next, a)
	}
}

// scent is the pheromone on one link towards a destination, and the least cost that way.
type scent struct {
	link      *link
	pheromone float64
	cost      routing.Cost
}

// follow draws a link with probability proportional to pheromone^α × (1/cost)^β,
// among the trails that avoid the visited nodes.
func (p *protocol) follow(now routing.Time, d *destination, visited stack) (next *link) {
	scents := make([]scent, 0, maxTrails)
	for i := range d.trails {
		t := &d.trails[i]
		if slices.ContainsFunc(t.hops, func(h routing.Hop) bool { return visited.has(h.To) }) {
			continue
		}
		if k := slices.IndexFunc(scents, func(s scent) bool { return s.link == t.first }); k >= 0 {
			scents[k] = scent{t.first, scents[k].pheromone + t.pheromone, min(scents[k].cost, t.cost(now))}
		} else {
			scents = append(scents, scent{t.first, t.pheromone, t.cost(now)})
		}
	}
	total := 0.0
	for _, s := range scents {
		weight := math.Pow(s.pheromone, p.options.alpha) * math.Pow(float64(s.cost), -p.options.beta)
		if total += weight; p.random.Float64()*total < weight {
			next = s.link
		}
	}
	return next
}

// wander draws any link that may lead on, and is not metered or suspect without need.
func (p *protocol) wander(a ant, worst routing.Cost) (next *link) {
	candidates := 0
	for _, l := range p.links {
		if a.stack.has(l.Peer) || (l.toLeaf && l.Peer != a.target) || tier(l.penalty) > worst {
			continue
		}
		if candidates++; p.random.IntN(candidates) == 0 {
			next = l
		}
	}
	return next
}
