package sim

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
)

const (
	// DefaultHold is longer than the slowest timer of any protocol's default settings.
	DefaultHold = 20 * time.Second
	// Converge gives up after this many holds without progress. News can take
	// minutes to cross a large network by timers, whereas shares may never settle.
	patienceToConverge, patienceToSettle = 15, 3
	// maxConvergence ends a run that keeps on making progress.
	maxConvergence = time.Hour
	// settledWithin is how far path cost and peak load may wander in a settled network.
	settledWithin = 0.02
)

// Convergence says when routing came right, counted from the call of Converge.
//
// Silence cannot be the test: periodic protocols never fall silent, ants never
// stop moving shares, and on-demand protocols are silent before they have done
// anything. So it is judged by what forwarding would do.
type Convergence struct {
	// Converged is set if, from After until the end and for a whole hold at least,
	// all traffic between connected pairs would have been delivered.
	Converged bool
	After     time.Duration
	// Settled is set if, from SettledAfter on in the same way, the mean cost of the
	// paths and the load on the busiest link also stayed within 2%.
	Settled      bool
	SettledAfter time.Duration
}

// Converge runs until routing between the pairs has converged and settled, or
// has stopped making progress. It only looks: for an on-demand
// protocol, Start the pairs first. The tables are looked at every millisecond
// at first, then at 2% of the time elapsed, and at least four times a second.
func (n *Network) Converge(pairs []topology.Demand, hold time.Duration) Convergence {
	watch := n.Watch(pairs)
	start := n.now
	var result Convergence
	var anchor Health
	best, progressAt := Health{Delivered: -1}, start
	for {
		health, elapsed := watch.Health(), n.now-start
		changed := max(0, n.changedAt-start)
		if health.Delivered < 1 {
			result.Converged = false
		} else if !result.Converged {
			result.Converged, result.After, result.SettledAfter, anchor = true, changed, changed, health
		}
		if !health.near(anchor) {
			result.SettledAfter, anchor = changed, health
		}
		if health.betterThan(best) {
			best, progressAt = health, n.now
		}
		held, stalled := result.Converged && elapsed-result.After >= hold, n.now-progressAt
		result.Settled = held && elapsed-result.SettledAfter >= hold
		if result.Settled || (held && stalled >= patienceToSettle*hold) || stalled >= patienceToConverge*hold || elapsed >= maxConvergence {
			result.Converged = held
			return result
		}
		n.Run(min(max(elapsed/50, time.Millisecond), 250*time.Millisecond))
	}
}

// Health is the state of routing between some pairs at one moment.
type Health struct {
	// Delivered is the share of traffic between connected pairs that would arrive.
	Delivered float64
	// Cost is the mean cost of the paths that arrive.
	Cost           float64
	MaxUtilization float64
}

func (h Health) near(other Health) bool {
	return math.Abs(h.Cost-other.Cost) <= settledWithin*other.Cost &&
		math.Abs(h.MaxUtilization-other.MaxUtilization) <= settledWithin*other.MaxUtilization
}

func (h Health) betterThan(other Health) bool {
	if h.Delivered != other.Delivered {
		return h.Delivered > other.Delivered
	}
	if other.MaxUtilization > 0 {
		return h.MaxUtilization < (1-settledWithin)*other.MaxUtilization
	}
	return h.Cost < (1-settledWithin)*other.Cost
}

// Watch follows routing between some pairs, tracing again only those that may have changed.
type Watch struct {
	net   *Network
	pairs []watched
}

type watched struct {
	topology.Demand
	stamp        uint64
	connected    bool
	failed, cost float64
}

// Watch starts following the pairs.
func (n *Network) Watch(pairs []topology.Demand) *Watch {
	w := &Watch{net: n, pairs: make([]watched, len(pairs))}
	for i, pair := range pairs {
		w.pairs[i].Demand = pair
	}
	return w
}

// Health looks at the tables now.
func (w *Watch) Health() Health {
	var connected, failed, cost float64
	for i := range w.pairs {
		pair := &w.pairs[i]
		if w.net.stale(pair.To, pair.stamp) {
			pair.retrace(w.net)
		}
		if pair.connected {
			connected, failed, cost = connected+1, failed+pair.failed, cost+pair.cost
		}
	}
	health := Health{Delivered: 1, MaxUtilization: w.net.MaxUtilization()}
	if connected > 0 {
		health.Delivered = max(0, 1-failed/connected)
	}
	if cost > 0 {
		health.Cost = cost / (connected - failed)
	}
	return health
}

func (w *watched) retrace(n *Network) {
	w.stamp, w.failed, w.cost = n.stamp, 0, 0
	w.connected = n.Connected(w.From, w.To)
	if !w.connected {
		return
	}
	walk := walker{to: w.To, ports: n.scratch}
	walk.visit = func(ports []*port, share float64, outcome Outcome) {
		if outcome != Delivered {
			w.failed += share
			return
		}
		for _, p := range ports {
			w.cost += share * float64(p.cable.cost(p.side))
		}
	}
	walk.from(n.nodes[w.From], nil, 1)
}
