package multipath

import (
	"sort"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// assumedRTT stands in until a path has been measured.
	assumedRTT = 100 * time.Millisecond
	// smallPacket covers acknowledgements, keystrokes and voice.
	smallPacket = packet.MTU / 4
	// A round trip gets at least fastAcks, so that each frees only a small burst,
	// or slowAcks while the window is under fewFrames.
	fastAcks, slowAcks = 5, 3
	fewFrames          = 96
	// noticeableLoss is the loss at which waiting for repairs becomes part of a path's delay.
	noticeableLoss = 0.002
)

// Way is how frames are sent along a path.
type Way struct {
	// First is this node's link. If Explicit is set, Rest holds the link at each
	// relay; otherwise the relays choose, by Label.
	First    overlay.LinkID
	Rest     []overlay.LinkID
	Explicit bool
	Label    uint8
}

// path is a Sender's state for one way to its peer.
type path struct {
	choice
	id uint8

	// flight holds the frames from sequence number first on, whose fate is not yet known.
	flight deque[record]
	first  uint32

	delays     delays
	congestion congestion.Controller
	health     health
	// free is set once the route has shown that the path is not metered. A suspect path's cost does not say.
	free bool

	// rank is how fit the path is just now, and part how much of the traffic it is due.
	rank share.Rank
	part float64
	// homed is the number of heavy flows that start on it.
	homed int
	// carried meters the packets sent, for the share that status shows.
	carried meter
}

// choice is a path as the routing protocol gives it.
type choice struct {
	way   Way
	hops  []routing.Hop
	via   []overlay.NodeID
	share float64
	cost  routing.Cost
	// twin is set if an earlier choice has the same first link and differs only in its label.
	twin bool
}

// record is a frame in flight.
type record struct {
	item
	sent     Time
	size     int
	position uint64
}

func (p *path) adopt(c choice) {
	p.choice = c
	if c.cost < routing.SuspectCost {
		p.free = c.cost < routing.MeteredCost
	}
}

func (p *path) rtt() Time {
	if !p.delays.known() {
		return assumedRTT
	}
	return p.delays.smoothed
}

// transit is how long a frame sent now should take to arrive.
func (p *path) transit() Time {
	if !p.delays.known() {
		return assumedRTT / 2
	}
	lowest := p.congestion.LowestRTT()
	return max(min(p.delays.latest, p.delays.smoothed), lowest) - lowest/2
}

// latency is how long a run of frames takes to arrive whole.
func (p *path) latency() Time {
	if p.congestion.Loss() > noticeableLoss {
		return p.transit() + p.rtt()
	}
	return p.transit()
}

// paceFlags asks for as few acks as will do. If they fill a thin way back, the round trip grows, and they slow down.
func (p *path) paceFlags() uint8 {
	acks, pace := Time(fastAcks), len(ackIntervals)-1
	if p.congestion.Window() < fewFrames*congestion.FrameBytes {
		acks = slowAcks
	}
	for pace > 0 && acks*ackIntervals[pace] > p.delays.smoothed {
		pace--
	}
	return uint8(pace) << paceShift
}

// openForUrgent reports whether there is room for an urgent packet. It may overdraw the
// window a little, or more if it is too small to lengthen a queue. TCP's acks are
// small too, but can be enough to fill a thin path.
func (p *path) openForUrgent(it *item) bool {
	if it.buffer == nil || it.buffer.size <= smallPacket && !it.expendable {
		return p.congestion.InFlight() < 3*p.congestion.Window()+congestion.InitialWindow
	}
	return p.congestion.OpenForUrgent()
}

// track records a frame as sent.
func (p *path) track(now Time, it item, size int) {
	p.health.sending(now, p.flight.len() == 0)
	p.flight.push(record{item: it, sent: now, size: size, position: p.congestion.Sent(now, size)})
}

// untrack removes the oldest frame in flight.
func (p *path) untrack() record {
	p.first++
	return p.flight.pop()
}

// writeOff removes the oldest frame in flight, whose ack will not be waited for.
func (p *path) writeOff() item {
	r := p.untrack()
	p.congestion.Outage(r.position)
	return r.item
}

// acked describes the frames that an ack is the first to tell of, if there are any.
func (p *path) acked(r *ack) (congestion.Ack, bool) {
	newest := since(r.newest, p.first)
	oldest := sort.Search(newest+1, func(i int) bool { return p.congestion.Pending(p.flight.at(i).position) })
	if oldest > newest {
		return congestion.Ack{}, false
	}
	last := p.flight.at(newest)
	return congestion.Ack{Position: last.position, OldestSent: p.flight.at(oldest).sent, NewestSent: last.sent, Arrived: r.arrived}, true
}

// delays is a path's round trip, without the time for which the far end held its acks.
type delays struct {
	latest, smoothed, variation Time
}

func (d *delays) known() bool { return d.latest > 0 }

func (d *delays) add(rtt Time) {
	rtt = max(rtt, time.Microsecond)
	if !d.known() {
		d.smoothed, d.variation = rtt, rtt/4
	}
	d.latest = rtt
	d.variation += ((d.smoothed - rtt).Abs() - d.variation) / 8
	d.smoothed += (rtt - d.smoothed) / 8
}
