package congestion

import "time"

// State is what a Controller is doing.
type State uint8

// The states.
const (
	// Startup doubles the window in every round, until a queue stands or overflows.
	Startup State = iota
	// Cruise sizes the window from the model.
	Cruise
	// Drain pauses until our own queue is gone, so that the next frames time the path without it.
	Drain
	// Compete follows an overflow. The window is CUBIC's, since others may be filling the
	// buffer, and delay then says nothing. It lasts until the buffer is seen to be empty.
	Compete
	// Probe sends ever more than the model allows, for as long as no queue forms.
	Probe
)

const (
	// startupLead is how far the window may run ahead of what is sent. A transport in
	// slow start would take any wait here for a full path.
	startupLead = 2.5
	// Probe begins after idleRounds in which no queue formed, and adds probeStep of the window for each.
	idleRounds = 2
	probeStep  = 1.0 / 8

	// A Drain leaves the path idle for about its allowance, so drains are drainSpacing
	// allowances apart, and cost 1%. They are at least minDrainGap apart, and at most rttMemory.
	drainSpacing = 100
	minDrainGap  = 3 * time.Second
	// drainShare of what the path holds stays in flight. It is under 1 since the rate may be overestimated.
	drainShare = 0.75
	// A whole round that takes jumpFactor times the usual has met another route, or far less capacity.
	jumpFactor = 2

	// emptyQueue of the longest queue seen is too little to be somebody else's transfer.
	emptyQueue = 0.25
	// A buffer that the target queue would all but fill is not kept more than crowded.
	smallBuffer = minTarget * 3 / 2
	crowded     = 0.6
)

// wanted is the window that the state calls for.
func (c *Controller) wanted() float64 {
	switch c.state {
	case Cruise:
		return c.modelWindow()
	case Probe:
		return c.modelWindow() * min(1+probeStep*float64(c.idle), 2)
	case Compete:
		return c.ceiling.size
	default:
		return c.window
	}
}

func (c *Controller) afterAck(now Time, ack timedAck) {
	if ack.rtt-ack.back < c.rtt.lowest()+minTarget/2 && c.state != Compete && c.drainAt != 0 {
		c.postponeDrain(now)
	}
	switch c.state {
	case Startup:
		if c.window < startupLead*c.round.peakFlight && ack.rtt < c.horizon() {
			c.window += ack.bytes
		}
	case Compete:
		if c.rtt.fullness(ack.rtt-ack.back) < emptyQueue {
			c.state = Cruise
		}
	case Drain:
		c.round.spoil()
		if c.InFlight() <= c.drainTarget() {
			c.endDrain(now)
		}
	default:
	}
}

func (c *Controller) afterRound(now Time, ack Ack) {
	r, horizon, capped := &c.round, c.horizon(), c.Capped()
	full := c.keptFull()
	c.rate.add(r.delivery(now, ack), full && !r.spoilt, c.state == Startup)
	c.answerLoss(now, ack)

	c.idle++
	if !r.limited || r.spoilt || capped || !r.foundNoQueue(c.rtt.lowest(), horizon-c.rtt.spread) {
		c.idle = 0
	}
	switch {
	case c.state == Startup:
		if full && (r.lowestRTT > horizon || capped) {
			c.state = Cruise
		}
	case c.state == Drain:
		// Urgent frames pass a Drain, and may be enough to keep it from ending.
		c.endDrain(now)
	case c.state == Probe:
		if c.idle == 0 {
			c.state = Cruise
		}
	case c.state == Cruise && c.idle >= idleRounds:
		c.state = Probe
	case r.limited && (now > c.drainAt || c.state == Cruise && r.lowestRTT > jumpFactor*c.usualRTT()):
		c.state, c.resume = Drain, c.state
	}
}

// keptFull reports whether the round's rate was the path's and not the sender's.
// A stream of small frames can fill a thin path without ever meeting the window.
func (c *Controller) keptFull() bool {
	r := &c.round
	return r.limited || r.lowestRTT > c.rtt.lowest()+2*minTarget && r.peakFlight/c.frame > c.window/FrameBytes/2
}

// drainTarget counts the frames whose acks are delayed on the way back, as those are in no queue of ours.
func (c *Controller) drainTarget() float64 {
	rtt := c.rtt.lowest()
	if c.resume == Compete {
		rtt = c.rtt.ever.value()
	}
	return max(drainShare*c.rate.recent*(rtt+c.allowance.back).Seconds(), minFrames*c.frame/2)
}

func (c *Controller) endDrain(now Time) {
	c.state, c.rtt.drained = c.resume, now
	c.postponeDrain(now)
}

func (c *Controller) postponeDrain(now Time) {
	c.drainAt = now + min(max(drainSpacing*(c.foreignRTT()-c.rtt.found), minDrainGap), rttMemory)
}

// crowdsSmallBuffer reports whether the round filled most of a small buffer that is known to overflow.
// Paced frames would seldom be lost there, but the bursts of others would be.
func (c *Controller) crowdsSmallBuffer() bool {
	r := &c.round
	return c.loss.overflows > 1 && r.limited && c.rtt.longestQueue() < smallBuffer && c.rtt.fullness(r.meanRTT()-r.meanBack()) > crowded
}

func (c *Controller) answerLoss(now Time, ack Ack) {
	r := &c.round
	size := min(c.window, max(r.peakFlight, c.window/2))
	verdict := c.loss.judge()
	if verdict == ordinary && c.crowdsSmallBuffer() {
		verdict = congested
	}
	switch verdict {
	case unknown:
		return
	case ordinary:
		if r.limited && c.Capped() {
			c.ceiling.grow(now, ack.Coupled)
		}
		return
	case incurable:
		c.ceiling, c.state = cubic{}, Cruise
		return
	case congested:
		c.ceiling.reduce(now, size, c.rtt.ever.value().Seconds()/r.meanRTT().Seconds())
		c.ceiling.provisional = c.state == Startup
	case stillCongested:
		delivered := r.delivery(now, ack).rate() * r.meanRTT().Seconds()
		c.ceiling.reduceBelow(now, min(size, max(delivered, size/4)))
	}
	if c.state != Compete {
		// The queue may be ours alone, and a Drain will tell.
		c.state, c.drainAt = Compete, 0
	}
}
