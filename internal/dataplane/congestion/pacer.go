package congestion

import "time"

const (
	// A window is spread over less than a round trip, so that the acks and not the pace set the rate.
	// Once a buffer has overflowed, it may be too small for what the pace gains in a round.
	startupPace, cruisePace, cappedPace = 2, 1.25, 1.05
	// A burst is what the pace allows in burstTime, up to the burstFrames that most buffers
	// hold. It is never less than one grain of a timer, and no more once a buffer has overflowed.
	burstTime   = 3 * time.Millisecond
	burstFrames = 10
	grain       = time.Millisecond
	// overdraft is in frames.
	overdraft = 4
	// maxTick covers the 15.6 ms of a coarse clock. So much of a late wake-up is
	// made up for too, unless a buffer has overflowed.
	maxTick = 20 * time.Millisecond
)

// pacer holds the bytes that may be sent, as of credited.
type pacer struct {
	credit   float64
	credited Time
	// waiting is set if a frame was held back by the pace alone.
	waiting bool
	// tick is the least step that the clock has been seen to take.
	tick lowest
}

// pace is in bytes a second.
func (c *Controller) pace() float64 {
	switch {
	case c.state == Startup:
		return startupPace * c.Speed()
	case c.Capped():
		return cappedPace * c.Speed()
	}
	return cruisePace * max(c.Speed(), c.rate.recent)
}

// Speed is what the window lets through, in bytes a second.
func (c *Controller) Speed() float64 { return c.window / max(c.rtt.smoothed, grain).Seconds() }

// Advance adds the pacing credit that has built up. Call it before Open.
func (c *Controller) Advance(now Time) {
	p, pace := &c.pacer, c.pace()
	elapsed := now - p.credited
	if elapsed == 0 && p.credited != 0 {
		return
	}
	p.tick.add(now, min(elapsed, maxTick), rttMemory)
	most := max(pace*(grain+p.tick.value()).Seconds(), 2*c.frame)
	if !c.Capped() {
		most = max(most, min(pace*burstTime.Seconds(), burstFrames*FrameBytes))
		if p.waiting {
			most = max(most, pace*maxTick.Seconds())
		}
	}
	p.credit = min(p.credit+pace*elapsed.Seconds(), most)
	if !c.Measured() {
		p.credit = InitialWindow
	}
	p.credited, p.waiting = now, p.waiting && p.credit <= 0
}

// Open reports whether a frame may be sent now.
func (c *Controller) Open() bool { return c.pacer.credit > 0 && c.hasRoom() }

// OpenForUrgent reports whether an urgent frame may be sent, which may overdraw the window and the pace a little.
func (c *Controller) OpenForUrgent() bool {
	return c.InFlight() < c.window+overdraft*c.frame && c.pacer.credit > -overdraft*c.frame
}

// OpensAt is when pacing will next allow a frame that the window has room for.
func (c *Controller) OpensAt() Time {
	if c.pacer.credit > 0 || !c.hasRoom() {
		return Never
	}
	return c.pacer.credited + max(seconds(-c.pacer.credit/c.pace()), grain/2)
}

func (c *Controller) hasRoom() bool {
	if c.state == Drain {
		return c.InFlight() < c.drainTarget()
	}
	return c.InFlight() < c.window
}
