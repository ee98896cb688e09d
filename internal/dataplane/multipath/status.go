package multipath

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const meterPeriod = 500 * time.Millisecond

// meter measures a rate over the last one or two periods.
type meter struct {
	started           Time
	current, previous int
}

func (m *meter) add(now Time, bytes int) {
	if age := now - m.started; age >= 2*meterPeriod {
		*m = meter{started: now}
	} else if age >= meterPeriod {
		*m = meter{started: m.started + meterPeriod, previous: m.current}
	}
	m.current += bytes
}

func (m *meter) bitsPerSecond(now Time) float64 {
	m.add(now, 0)
	return 8 * float64(m.current+m.previous) / (now - m.started + meterPeriod).Seconds()
}

// PathStatus is what a Sender knows of one path.
type PathStatus struct {
	Link overlay.LinkID
	Via  []overlay.NodeID
	// Share is the part of the traffic that the path carries, or with no traffic the part that it is offered.
	Share float64
	// RTT is the latest round trip, or zero. Rate is in bit/s.
	RTT        time.Duration
	Loss, Rate float64
	Up         bool
}

// Paths describes the route's paths, best first. A path is up if it has not
// failed and was last heard from no earlier than since.
func (s *Sender) Paths(now, since Time) []PathStatus {
	var all []PathStatus
	total := 0.0
	for _, p := range s.paths {
		if !p.twin {
			all = append(all, PathStatus{Link: p.way.First, Via: p.via, RTT: p.delays.latest, Loss: p.congestion.Loss()})
		}
		status, rate := &all[len(all)-1], p.carried.bitsPerSecond(now)
		status.Share += p.share
		status.Rate += rate
		status.Up = status.Up || p.rank != share.Dead && p.health.answered >= since
		total += rate
	}
	if total > 0 {
		for i := range all {
			all[i].Share = all[i].Rate / total
		}
	}
	return all
}

// Probe has the next Advance send a probe on every path, as soon as there are keys and a route.
func (s *Sender) Probe(now Time) { s.probeAt, s.busyUntil = now, now+lingers }

// Busy reports whether the tunnel has had packets to send of late.
func (s *Sender) Busy(now Time) bool { return now < s.busyUntil || s.queued > 0 }

// Stranded reports whether none of the route's paths seems to work.
func (s *Sender) Stranded() bool { return len(s.usable) == 0 || s.usable[0].rank == share.Dead }

// Unheard reports whether every path has been failed for at least the given time.
func (s *Sender) Unheard(now, atLeast Time) bool {
	return len(s.paths) > 0 && !slices.ContainsFunc(s.paths, func(p *path) bool {
		return !p.twin && (!p.health.failed || now-p.health.failedAt < atLeast)
	})
}

// Repaired is the number of packets that have been sent again.
func (s *Sender) Repaired() uint64 { return s.repaired }

// Failovers is the number of times that packets in flight were moved off a path that had stopped answering.
func (s *Sender) Failovers() uint64 { return s.failovers }

// Demand describes the tunnel's traffic to the routing protocol.
func (s *Sender) Demand(now Time, to overlay.NodeID) routing.Demand {
	demand := routing.Demand{To: to, Class: s.class, Rate: s.load.bitsPerSecond(now)}
	if s.config.Mode == Duplicate {
		demand.Class = overlay.Critical
	}
	for _, p := range s.paths {
		if p.hops != nil && p.health.down(now) {
			demand.Failed = append(demand.Failed, routing.Path{Hops: p.hops, Share: p.share, Cost: p.cost})
		}
	}
	return demand
}
