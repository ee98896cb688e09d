package multipath

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// imbalance is the difference in surplus flows between two paths at which one
// flow moves. It is over 1, so that a move never asks to be undone.
const imbalance = 1.3

// homeOf returns the path for a flow's packets. Heavy flows are placed by the
// protocol's shares, and stay put. Light ones take the best path, or one as good.
func (s *Sender) homeOf(f *flow) *path {
	spread := s.config.Mode != Single && f.bonds()
	switch weighty := f.heavy() || f.class == overlay.Bulk; {
	case !spread:
		f.settle(s.usable[0], false)
	case !weighty && f.queue.len() > 1 && slices.Contains(s.usable, f.home):
	case !weighty:
		f.settle(s.amongTheBest(f), false)
	case !f.placed || !slices.Contains(s.usable, f.home):
		f.settle(nil, false)
		neediest, _, _ := s.extremes(1)
		f.settle(neediest, true)
	}
	return f.home
}

func (f *flow) settle(home *path, placed bool) {
	if f.placed {
		f.home.homed--
	}
	f.home, f.placed = home, placed
	if placed {
		home.homed++
	}
}

// amongTheBest picks, by share, one of the paths that cost about the same as the best.
// A flow stays on its own for as long as that is one of them, however the shares move.
func (s *Sender) amongTheBest(f *flow) *path {
	best := s.usable[0]
	limit := best.cost + best.cost%routing.MeteredCost/8
	total := 0.0
	for _, p := range s.usable {
		if p.cost <= limit {
			if p == f.home && p.part > 0 {
				return p
			}
			total += p.part
		}
	}
	point := total * float64(f.key>>48) / (1 << 16)
	for _, p := range s.usable {
		if p.cost <= limit {
			if point -= p.part; point < 0 {
				return p
			}
		}
	}
	return best
}

// extremes returns the paths furthest below and above their share of the heavy
// flows, counting some about to be added, and the difference between the two.
func (s *Sender) extremes(added int) (neediest, fullest *path, difference float64) {
	flows := float64(added)
	for _, p := range s.usable {
		flows += float64(p.homed)
	}
	surplus := func(p *path) float64 { return float64(p.homed) - flows*p.part }
	neediest, fullest = s.usable[0], s.usable[0]
	for _, p := range s.usable[1:] {
		if surplus(p) < surplus(neediest) {
			neediest = p
		}
		if surplus(p) > surplus(fullest) {
			fullest = p
		}
	}
	return neediest, fullest, surplus(fullest) - surplus(neediest)
}

// rebalance moves heavy flows until each path has about its share of them.
func (s *Sender) rebalance(now Time) {
	if len(s.usable) < 2 {
		return
	}
	for _, f := range s.flows {
		if f.placed && now-f.seen > sweepEvery {
			f.settle(nil, false)
		}
	}
	neediest, fullest, difference := s.extremes(0)
	for _, f := range s.flows {
		if difference > imbalance && f.placed && f.home == fullest {
			f.settle(neediest, true)
			neediest, fullest, difference = s.extremes(0)
		}
	}
}
