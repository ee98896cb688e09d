package multipath

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// maxFlows bounds a tunnel's table of flows. Past it, new flows share overflowFlows entries.
	maxFlows      = 8192
	overflowFlows = 64
	// flowMemory is how long an idle flow is remembered. It outlasts any wait for order.
	flowMemory = 2 * time.Second

	// A flow is heavy once it has sent heavyBytes more than lightRate, in bytes a second, allows.
	heavyBytes = 64 << 10
	lightRate  = 128 << 10
)

// Traffic describes a packet to a Sender.
type Traffic struct {
	// Flow is a hash that is the same for all of a flow's packets.
	Flow  uint64
	Class overlay.Class
	// Stream marks a packet that is no use out of order. Other packets are kept in
	// order only if their flow is heavy.
	Stream bool
	// Expendable marks a packet that the next will supersede, such as a bare TCP
	// acknowledgement. It takes the quickest path, unordered, and is not repaired.
	Expendable bool
}

// item is a packet on its way out. With no buffer it stands for a packet given up on.
type item struct {
	buffer     *Buffer
	queued     Time
	number     uint32
	back       uint16
	tries      uint8
	class      overlay.Class
	ordered    bool
	expendable bool
}

// flow is the packets of one connection that wait for room on a path.
type flow struct {
	key   uint64
	queue deque[item]
	class overlay.Class
	// home is the path that the flow's packets take while it has room. placed is
	// set if the flow counts in that path's homed.
	home   *path
	placed bool

	seen  Time
	level float64
	// last is the number of the flow's previous packet, if lastOrdered.
	last        uint32
	lastOrdered bool

	// The state of CoDel (RFC 8289).
	nextDrop Time
	drops    int
}

func (f *flow) heavy() bool { return f.level > heavyBytes }

// bonds reports whether the flow may use paths other than the quickest.
func (f *flow) bonds() bool { return f.class == overlay.Standard || f.class == overlay.Bulk }

func (f *flow) countLoad(now Time, size int) {
	if now != f.seen {
		f.level = max(0, f.level-lightRate*(now-f.seen).Seconds())
		f.seen = now
	}
	f.level = min(f.level+float64(size), 2*heavyBytes)
}

// wait is how long the oldest packet has been queued.
func (f *flow) wait(now Time) Time {
	if f.queue.len() == 0 {
		return 0
	}
	return now - f.queue.at(0).queued
}

// congested reports whether the next packet should be dropped to slow the flow's
// sender: its queue has stayed over target for a whole interval.
func (f *flow) congested(now, target, interval Time) bool {
	switch {
	case f.wait(now) < target:
		f.nextDrop, f.drops = 0, 0
	case f.nextDrop == 0:
		f.nextDrop = now + interval
	case now >= f.nextDrop:
		f.drops++
		f.nextDrop = now + Time(float64(interval)/math.Sqrt(float64(f.drops)))
		return true
	}
	return false
}

func (s *Sender) flowOf(t Traffic) *flow {
	key := t.Flow
	if t.Expendable {
		key = ^key
	}
	if s.recent != nil && s.recent.key == key {
		return s.recent
	}
	f := s.flows[key]
	if f == nil && len(s.flows) >= maxFlows {
		key %= overflowFlows
		f = s.flows[key]
	}
	if f == nil {
		f = &flow{key: key}
		s.flows[key] = f
	}
	s.recent = f
	return f
}

func (s *Sender) forgetIdleFlows(now Time) {
	for key, f := range s.flows {
		if f.queue.len() == 0 && now-f.seen > flowMemory {
			f.settle(nil, false)
			delete(s.flows, key)
		}
	}
	s.recent = nil
}
