package adaptive

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay/routing"
)

// muchLossier is the extra loss at which a path is unfit for traffic beside another.
const muchLossier = 0.05

// A hold doubles, up to maxHoldFactor times the setting, while each is soon followed by another.
const maxHoldFactor = 4

// margin is how much quicker a path must be to displace one of this delay.
func margin(delay routing.Cost) routing.Cost { return 200 + delay/12 }

// standing orders paths by all that matters more than delay. Lower is better.
func (p *path) standing() int {
	if p.failed {
		return int(suspect) + 1 + int(p.tier)
	}
	return int(p.tier)
}

func compare(a, b *path) int {
	return cmp.Or(cmp.Compare(a.standing(), b.standing()), cmp.Compare(a.delay, b.delay))
}

func clearlyBetter(a, b *path) bool {
	return a.standing() < b.standing() || (a.standing() == b.standing() && a.delay+margin(b.delay) < b.delay)
}

// rank orders the paths, best first. A path gives up its place at once to one
// that is sounder, or quicker and just recovered. To one that has merely become
// quicker, or was behind it before failing, it yields only by a margin, and only once in each hold.
func (d *destination) rank(now routing.Time, hold time.Duration) {
	if len(d.paths) == 0 {
		return
	}
	head := d.paths[0]
	for k := range d.paths {
		holder, best := d.paths[k], slices.MinFunc(d.paths[k:], compare)
		switch {
		case best == holder:
			continue
		case best.standing() < holder.standing(), best.fresh, holder.fresh, best.loss+muchLossier < holder.loss:
		case clearlyBetter(best, holder) && now >= d.tenures[k].Until:
			d.tenures[k].Renew(now, hold, maxHoldFactor*hold)
		default:
			continue
		}
		copy(d.paths[k+1:], d.paths[k:slices.Index(d.paths, best)])
		d.paths[k] = best
	}
	for k, way := range d.paths {
		way.fresh = false
		if way.standing() == int(ordinary) {
			way.behind = k > 0
		}
	}
	if head != d.paths[0] {
		d.gain = firstGain
	}
	// Light traffic follows the best path in one move; the rest follows by steps.
	d.reshare(head != d.paths[0] && !slices.ContainsFunc(d.paths, func(way *path) bool { return d.fit(way) && !way.calm() }))
}

// fit reports whether a path may have a share.
func (d *destination) fit(way *path) bool {
	head := d.paths[0]
	return way.standing() == head.standing() && way.loss <= head.loss+muchLossier
}

// reshare takes the share from unfit paths, or from all, and gives it and that
// of any path that has gone to the best.
func (d *destination) reshare(all bool) {
	rest := 1.0
	for _, way := range d.paths[1:] {
		if all || !d.fit(way) {
			way.share = 0
		}
		rest -= way.share
	}
	// Rounding must not pass for a change.
	if head := d.paths[0]; rest == 1 || rest > head.share+1e-9 {
		head.share = rest
	}
}
