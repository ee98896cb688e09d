// Package weather models one direction of a link whose capacity and delay move:
// Wi-Fi, cellular or satellite. It has no clock, so the lab's emulator and the
// tests on virtual time all get the same link from it.
//
// A packet first waits at the bottleneck (bottleneck.go), may then be lost, and
// is then delayed on its way. Packets stay in order unless Late says otherwise.
package weather

import (
	"math/rand/v2"
	"time"
)

const (
	// Jitter takes a step of up to a wanderShare of its range in every wanderTick.
	wanderTick  = 10 * time.Millisecond
	wanderShare = 0.2
	// maxLate is how far a late packet falls behind its place.
	maxLate = 4 * time.Millisecond
)

// Link describes one direction. The zero Link delivers everything at once.
type Link struct {
	// Delay is one way, with an empty queue.
	Delay time.Duration

	// Rate is in bit/s, with zero for no limit. A Trace takes its place.
	Rate  float64
	Trace *Trace
	// Buffer is how many bytes may wait at the bottleneck, with zero for no limit.
	Buffer int
	// Policed makes Buffer the size of a token bucket: nothing waits, and the excess is dropped.
	Policed bool

	// Loss is the share of packets lost at random, and Late the share that others overtake.
	Loss, Late float64
	// Jitter is the range of an extra delay that wanders.
	Jitter time.Duration
	// Slot is the mean wait for the medium, after which all that has gathered arrives in a burst.
	Slot time.Duration

	// Each Period starts with a Fade, which loses everything, and a Stall, which
	// holds everything. In every other one the delay is longer by Step.
	Period, Fade, Stall, Step time.Duration
}

// Capacity is the mean bit/s that the link can deliver between two times. It is zero if there is no limit.
func (l Link) Capacity(from, to time.Duration) float64 {
	const grain = 10 * time.Millisecond
	bits := 0.0
	for at := from; at < to; at += grain {
		if !l.within(at, l.Fade) {
			bits += l.bits(at, min(at+grain, to))
		}
	}
	return bits * (1 - l.Loss) / max(to-from, 1).Seconds()
}

// bits is how much the bottleneck can pass between two times.
func (l *Link) bits(from, to time.Duration) float64 {
	if l.Trace != nil {
		return 8 * opportunityBytes * float64(l.Trace.before(to)-l.Trace.before(from))
	}
	return l.Rate * (to - from).Seconds()
}

// within reports whether a time is in the first part of its period.
func (l *Link) within(at, part time.Duration) bool { return l.Period > 0 && at%l.Period < part }

// Channel is a Link in use. It is not safe for concurrent use.
type Channel struct {
	// Link may be changed between packets.
	Link

	random     *rand.Rand
	bottleneck bottleneck
	// slotEnds is when the medium is next won, and lastArrival when the latest packet arrives.
	slotEnds, lastArrival time.Duration
	// wander is the present share of Jitter, as of wandered.
	wander   float64
	wandered time.Duration
}

// NewChannel returns an empty Channel, whose chances are drawn from seed.
func NewChannel(link Link, seed uint64) *Channel {
	return &Channel{Link: link, random: rand.New(rand.NewPCG(seed, 0))}
}

// Send returns when a packet of some bytes arrives, or false if it never does. Time must not run backwards.
func (c *Channel) Send(now time.Duration, size int) (time.Duration, bool) {
	at, passed := c.bottleneck.pass(&c.Link, now, size)
	if !passed || c.within(at, c.Fade) || c.chance(c.Loss) {
		return 0, false
	}
	if c.within(at, c.Stall) {
		at += c.Stall - at%c.Period
	}
	at = c.awaitSlot(at)
	c.lastArrival = max(c.lastArrival, at+c.delay(at))
	if c.chance(c.Late) {
		return c.lastArrival + time.Duration(c.random.Int64N(int64(maxLate))), true
	}
	return c.lastArrival, true
}

func (c *Channel) chance(share float64) bool { return share > 0 && c.random.Float64() < share }

// awaitSlot draws waits that have no memory, so an idle spell needs no draws of its own.
func (c *Channel) awaitSlot(at time.Duration) time.Duration {
	if c.Slot == 0 {
		return at
	}
	if at > c.slotEnds {
		c.slotEnds = at + time.Duration(c.random.ExpFloat64()*float64(c.Slot))
	}
	return c.slotEnds
}

func (c *Channel) delay(at time.Duration) time.Duration {
	for ; c.Jitter > 0 && c.wandered < at; c.wandered += wanderTick {
		c.wander = min(max(c.wander+wanderShare*(2*c.random.Float64()-1), 0), 1)
	}
	delay := c.Delay + time.Duration(c.wander*float64(c.Jitter))
	if c.Period > 0 && at/c.Period%2 == 1 {
		delay += c.Step
	}
	return delay
}
