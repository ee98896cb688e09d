package search

import (
	"maps"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const (
	// With no route, the pause between requests grows by half from firstRetry to lastRetry.
	firstRetry = 500 * time.Millisecond
	lastRetry  = 8 * time.Second
	// With a route, the pause between looks for a better one doubles from firstRenewal to lastRenewal.
	firstRenewal = 8 * time.Second
	lastRenewal  = 5 * time.Minute

	// transitPatience is how long a relay leaves the search to the source.
	transitPatience = time.Second
	// avoidFor is how long the relays of a failed path stay a last resort.
	avoidFor = 30 * time.Second
	// lull is the silence after which traffic counts as having stopped.
	lull = 3 * routing.DemandInterval
)

// Demand is the search for one destination's route.
type Demand struct {
	To    overlay.NodeID
	Class overlay.Class
	// ID is that of the latest request.
	ID uint32
	// Avoid lists the relays of paths that lately failed.
	Avoid Avoid

	since, wanted routing.Time // when the present traffic began, and when it was last reported
	classWanted   routing.Time
	transit       bool

	tries      int          // requests since the route last changed for the worse, came or went
	tried      routing.Time // when the pause before the next began
	cost       routing.Cost // of the route at that time, or zero if there was none
	sent       bool
	avoidUntil routing.Time
}

// Lasts reports whether the traffic is still coming.
func (d *Demand) Lasts(now routing.Time) bool { return now-d.wanted < lull }

// Transit reports whether all the traffic is other nodes'.
func (d *Demand) Transit() bool { return d.transit }

// Fresh reports whether the search has yet to begin.
func (d *Demand) Fresh() bool { return d.tries == 0 && !d.sent }

// Rest records that a route was found without a request, and needs none for now.
func (d *Demand) Rest(now routing.Time, cost routing.Cost) { d.tries, d.tried, d.cost = 1, now, cost }

// Demands is a source's searches, one for each member that it has lately had traffic for.
type Demands struct {
	config  routing.Config
	demands map[overlay.NodeID]*Demand
	bucket  Bucket
	// run and serial are for the next request.
	run, serial uint32
}

// NewDemands returns a table with no demand.
func NewDemands(config routing.Config) *Demands {
	return &Demands{config: config, demands: map[overlay.NodeID]*Demand{}}
}

// Get returns the search for a destination, or nil.
func (ds *Demands) Get(to overlay.NodeID) *Demand { return ds.demands[to] }

// Len is the number of searches.
func (ds *Demands) Len() int { return len(ds.demands) }

// urgency ranks the classes, for when one destination has traffic of several.
var urgency = [...]int{overlay.Standard: 0, overlay.Bulk: 1, overlay.Interactive: 2, overlay.Critical: 3}

// Want records traffic. It returns nil if the destination is not another member.
func (ds *Demands) Want(now routing.Time, want routing.Demand) *Demand {
	if want.To == ds.config.Self || !ds.config.Keys.Member(want.To) {
		return nil
	}
	d := ds.demands[want.To]
	if d == nil {
		d = &Demand{To: want.To, wanted: now - lull}
		ds.demands[want.To] = d
	}
	if !d.Lasts(now) {
		d.since, d.transit = now, true
	}
	d.wanted, d.transit = now, d.transit && want.Transit
	if class := want.Class & 3; urgency[class] >= urgency[d.Class] || now-d.classWanted >= lull {
		if class != d.Class {
			d.tries = min(d.tries, 1) // another path may suit it better
		}
		d.Class, d.classWanted = class, now
	}
	d.noteFailures(now, want.Failed)
	return d
}

func (d *Demand) noteFailures(now routing.Time, failed []routing.Path) {
	if now >= d.avoidUntil {
		d.Avoid = nil
	}
	for _, path := range failed {
		for _, hop := range path.Hops {
			if hop.To != d.To && !slices.Contains(d.Avoid, hop.To) {
				d.Avoid = append(d.Avoid[max(0, len(d.Avoid)+1-MaxAvoid):], hop.To)
				d.avoidUntil = now + avoidFor
			}
		}
	}
}

// Next returns the request to send now, if one is due. Paths are those of the
// destination's route, and failed those of them that deliver nothing. With a
// route that works, the request asks only for a better one.
func (ds *Demands) Next(now routing.Time, d *Demand, paths, failed []routing.Path) (Request, bool) {
	cost := workingCost(paths, failed)
	d.follow(now, cost)
	if d.transit && (cost > 0 || now-d.since < transitPatience) {
		return Request{}, false
	}
	if now < d.tried+d.pause() || !ds.bucket.Take(now, Rate/2, Burst/2) {
		return Request{}, false
	}
	q := Request{
		Source: ds.config.Self, Target: d.To, ID: ds.config.Rand.Uint32(), Class: d.Class,
		Thorough: d.sent || cost > 0, Limit: sourceroute.Margin(cost), Avoid: slices.Clone(d.Avoid),
	}
	if ds.serial == 0 {
		ds.run = q.ID
	}
	q.Run, q.Serial = ds.run, ds.serial
	ds.serial++
	d.ID, d.tries, d.tried, d.cost, d.sent = q.ID, d.tries+1, now, cost, true
	return q.Sign(ds.config.Keys), true
}

// workingCost is that of the best path that has not failed, or zero.
func workingCost(paths, failed []routing.Path) routing.Cost {
	var best routing.Cost
	for _, path := range paths {
		if !slices.ContainsFunc(failed, path.Same) && (best == 0 || path.Cost < best) {
			best = path.Cost
		}
	}
	return best
}

func sound(cost routing.Cost) bool { return cost > 0 && cost < routing.SuspectCost }

// follow starts the schedule again when the route has come, gone or got worse.
func (d *Demand) follow(now routing.Time, cost routing.Cost) {
	switch {
	case d.tries == 0:
	case sound(d.cost) && !sound(cost):
		d.tries, d.cost = 0, cost
	case sound(cost) && (!sound(d.cost) || sourceroute.Margin(cost) > d.cost):
		d.Rest(now, cost)
	}
}

func (d *Demand) pause() time.Duration {
	if d.tries == 0 {
		return 0
	}
	if sound(d.cost) {
		return min(firstRenewal<<min(d.tries-1, 8), lastRenewal)
	}
	pause := firstRetry
	for i := 1; i < d.tries && pause < lastRetry; i++ {
		pause += pause / 2
	}
	return min(pause, lastRetry)
}

// Hurry cuts short the pauses, because a new neighbour may lead somewhere new.
func (ds *Demands) Hurry() {
	for _, d := range ds.demands {
		d.tries = min(d.tries, 1)
	}
}

// Expire forgets the searches that have had no traffic for the given time, and lists them in order.
func (ds *Demands) Expire(now routing.Time, idle time.Duration) []overlay.NodeID {
	var expired []overlay.NodeID
	maps.DeleteFunc(ds.demands, func(to overlay.NodeID, d *Demand) bool {
		if now-d.wanted < idle {
			return false
		}
		expired = append(expired, to)
		return true
	})
	slices.Sort(expired)
	return expired
}
