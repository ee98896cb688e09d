package congestion

import "time"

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
