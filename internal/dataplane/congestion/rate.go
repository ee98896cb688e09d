package congestion

import "time"

const (
	// A round moves the recent rate this far towards its own. A fall is believed
	// more slowly, as the allowance covers a short one.
	rateRise, rateFall = 0.5, 0.25
	// steadyMemory is longer than jitter takes to wander up and down.
	steadyMemory = time.Second
)

// deliveryRate is what the path delivers when it has enough to carry, in bytes a second.
type deliveryRate struct {
	// recent follows the last few rounds, and steady is the mean over time.
	recent, steady float64
}

// delivery is some bytes, and how long it took to send them and to have them acked.
type delivery struct {
	bytes       float64
	sent, acked Time
}

// rate is no more than that of the sending, since acks that come in a bunch would overstate it.
func (d delivery) rate() float64 { return d.bytes / max(d.sent, d.acked).Seconds() }

// value rises with the recent rate, but falls only with the steady one.
func (d *deliveryRate) value() float64 { return max(d.recent, d.steady) }

// add takes a round's delivery. Unless the path was kept full, it shows only that it can do at least so much.
func (d *deliveryRate) add(round delivery, full, startup bool) {
	sample := round.rate()
	switch {
	case startup && (full || sample > d.recent):
		d.recent, d.steady = sample, sample
		return
	case sample > d.recent:
		d.recent += rateRise * (sample - d.recent)
	case full:
		d.recent += rateFall * (sample - d.recent)
	}
	if full || sample > d.steady {
		d.steady = (d.steady*steadyMemory.Seconds() + round.bytes) / (steadyMemory + round.acked).Seconds()
	}
}
