package congestion

import "time"

const (
	// FrameBytes is a full frame with all its headers.
	FrameBytes = 1460

	// InitialWindow lets a request of 32 kB go in one round trip.
	InitialWindow = 23 * FrameBytes
	// minFrames in flight keep acks coming when one is lost.
	minFrames = 4
	// frameMemory is how many frames their mean size is taken over.
	frameMemory = 16
	// maxWindow is 1 Gbit/s over 380 ms.
	maxWindow = 32768 * FrameBytes
)

// Ack tells of the frames up to a position, some of which may have been lost.
type Ack struct {
	// Position is what Sent returned for the newest.
	Position uint64
	// OldestSent and NewestSent are when the first and last of those not acked before were sent.
	OldestSent, NewestSent Time
	// Arrived is when the newest did, in microseconds on the receiver's clock.
	Arrived uint32
	// Coupled is how many paths of this sender have a ceiling. They may share a bottleneck.
	Coupled int
}

// Controller is the congestion state of one path.
type Controller struct {
	state  State
	window float64
	// Positions count bytes: all that were sent, and those that have left the path.
	sent, acked uint64
	round       round
	// idle counts the rounds in a row in which the window was the limit and no queue formed.
	idle int
	// drainAt is when our own queue must next be emptied, unless that happens by itself. Zero is at once.
	drainAt Time
	// resume is the state that follows a Drain.
	resume State
	// frame is the mean size of recent frames, which is small on the way back from a download.
	frame float64

	rate      deliveryRate
	rtt       roundTrip
	allowance allowance
	loss      lossModel
	ceiling   cubic
	pacer     pacer
}

// New returns the Controller of a path of which nothing is known.
func New() Controller {
	return Controller{window: InitialWindow, frame: FrameBytes}
}

// State is the present state.
func (c *Controller) State() State { return c.state }

// Window is the bytes that may be in flight.
func (c *Controller) Window() float64 { return c.window }

// InFlight is the bytes sent and not yet acked.
func (c *Controller) InFlight() float64 { return float64(c.sent - c.acked) }

// Pending reports whether the frame at a position is yet to be acked.
func (c *Controller) Pending(position uint64) bool { return position > c.acked }

// Measured reports whether there has been an Ack.
func (c *Controller) Measured() bool { return c.rtt.recent.known }

// LowestRTT is the round trip with no queue.
func (c *Controller) LowestRTT() Time { return c.rtt.lowest() }

// Allowance is how much longer than its lowest the path's round trip often is, with no queue of ours.
func (c *Controller) Allowance() Time { return c.foreignRTT() - c.rtt.lowest() }

// Loss is the share of frames lost of late.
func (c *Controller) Loss() float64 { return c.loss.recent }

// UsualLoss is the share of frames that is lost however little is sent.
func (c *Controller) UsualLoss() float64 { return c.loss.usual() }

// Capped reports whether loss, and not the model, sets the window.
func (c *Controller) Capped() bool { return c.ceiling.binds(c.window) }

// Sent counts a frame, and returns its position.
func (c *Controller) Sent(now Time, size int) uint64 {
	if c.sent == c.acked {
		c.postponeDrain(now)
	}
	c.sent += uint64(size)
	c.frame += (float64(size) - c.frame) / frameMemory
	c.pacer.credit -= float64(size)
	c.round.peakFlight = max(c.round.peakFlight, c.InFlight())
	return c.sent
}

// Limited says that there was more to send than the window or its pacing allowed.
// Only then does a low delivery rate say something about the path.
func (c *Controller) Limited() { c.round.limited, c.pacer.waiting = true, c.hasRoom() }

// Settled gives the fate of one frame. It comes before the Ack that covers it.
func (c *Controller) Settled(sent Time, size int, lost bool) {
	if lost {
		c.round.lostBytes += float64(size)
	}
	if sent >= c.ceiling.cut {
		c.loss.count(lost)
	}
}

// Outage says that the frames up to a position met a break in the path. That tells nothing of its rate.
func (c *Controller) Outage(position uint64) {
	c.acked = max(c.acked, position)
	c.round.spoil()
	c.allowance.restart()
}

// Rest says that the path has carried nothing for a while, so that its loss is slowly forgotten.
func (c *Controller) Rest() { c.loss.fade() }

// Acked takes in an Ack whose position is Pending.
func (c *Controller) Acked(now Time, ack Ack) {
	if !c.round.begun() {
		c.round = c.nextRound(now, ack)
	}
	if now-max(c.rtt.lastAck, ack.OldestSent) > c.usualRTT() {
		// The path has stalled, which says little of its rate.
		c.round.spoil()
	}
	if now-ack.NewestSent < c.rtt.lowest()-minTarget {
		// The route has become shorter, and our queue may hide by how much.
		c.drainAt = 0
	}
	timed := c.rtt.add(now, ack, float64(ack.Position-c.acked))
	c.acked = ack.Position
	c.allowance.add(now, timed, c.rtt.lowest(), c.rate.steady)
	c.round.add(timed)
	c.loss.acked(c.rtt.longQueue(timed))
	c.afterAck(now, timed)
	if c.round.over(now, ack) {
		c.afterRound(now, ack)
		c.round = c.nextRound(now, ack)
	}
	c.window = min(max(c.ceiling.limit(c.wanted()), minFrames*c.frame), maxWindow)
}

const (
	// minTarget is the queue that a full path keeps: enough to ride out scheduling
	// noise, and too little for a person to notice. On a long path it is a
	// targetShare of the round trip, so that a round can still find that much more rate.
	minTarget   = 5 * time.Millisecond
	targetShare = 1.0 / 16
	// foreignShare of the delay that is not ours is matched with a queue of our own. It
	// covers the jitter that the allowance misses, and holds a place in a shared buffer.
	foreignShare = 1.0 / 8
)

// modelWindow is what keeps the path full, with the target queue.
func (c *Controller) modelWindow() float64 { return c.rate.value() * c.horizon().Seconds() }

// horizon is the round trip that the window covers. One frame's time matters on
// a very slow path, and one tick with a coarse clock.
func (c *Controller) horizon() Time {
	foreign := c.foreignRTT()
	target := max(minTarget.Seconds(), targetShare*c.rtt.lowest().Seconds(), foreignShare*(foreign-c.rtt.ever.value()).Seconds())
	return foreign + seconds(target+c.frame/max(c.rate.recent, c.Speed())) + c.pacer.tick.value()
}

// foreignRTT is how long a frame may wait for its ack with no queue of ours.
func (c *Controller) foreignRTT() Time {
	return max(c.allowance.roundTrip(c.rtt.lowest()), c.rtt.found+c.rtt.spread)
}

// usualRTT leaves out what the latest acks have shown.
func (c *Controller) usualRTT() Time { return max(c.allowance.usual, c.rtt.found) + minTarget }
