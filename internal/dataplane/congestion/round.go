package congestion

import "time"

// minRound makes a round on a short path span enough acks to measure a rate.
const minRound = 10 * time.Millisecond

// round gathers the acks of one round trip: until a frame sent in it is acked.
type round struct {
	started Time
	// from is the ack that ended the round before, and end the last position sent by then.
	from Ack
	end  uint64

	acks                  int
	lowestRTT             Time
	totalRTT, totalBack   Time
	peakFlight, lostBytes float64
	// limited is set if the window or its pacing held a frame back.
	limited bool
	// spoilt is set if a pause lowered the round's rate. It shows again a round later, in the acks.
	spoilt, spoilsNext bool
}

func (c *Controller) nextRound(now Time, ack Ack) round {
	return round{started: now, from: ack, end: c.sent, lowestRTT: Never, peakFlight: c.InFlight(), spoilt: c.round.spoilsNext}
}

func (r *round) spoil() { r.spoilt, r.spoilsNext = true, true }

func (r *round) begun() bool { return r.end > 0 }

func (r *round) over(now Time, ack Ack) bool {
	return ack.Position > r.end && now-r.started >= minRound
}

func (r *round) add(ack timedAck) {
	r.acks++
	r.totalRTT += ack.rtt
	r.totalBack += ack.back
	r.lowestRTT = min(r.lowestRTT, ack.rtt)
}

func (r *round) meanRTT() Time { return max(r.totalRTT/Time(r.acks), time.Microsecond) }

func (r *round) meanBack() Time { return r.totalBack / Time(r.acks) }

// foundNoQueue reports whether the frames waited less than half as long as they would have on a full path.
func (r *round) foundNoQueue(lowest, fullRTT Time) bool {
	empty := lowest + r.meanBack()
	return r.meanRTT()-empty < max(fullRTT-empty, minTarget)/2
}

func (r *round) delivery(now Time, last Ack) delivery {
	bytes := max(float64(last.Position-r.from.Position)-r.lostBytes, 0)
	return delivery{bytes: bytes, acked: now - r.started, sent: last.NewestSent - r.from.NewestSent}
}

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
