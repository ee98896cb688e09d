package congestion

import "time"

const (
	// rttMemory spans a Drain or more, and longMemory most transfers.
	rttMemory  = 10 * time.Second
	longMemory = time.Minute
	// minQueue is the least that stands out from the noise of a busy host.
	minQueue = 2 * time.Millisecond
	// smoothing is how many acks a smoothed time is taken over.
	smoothing = 8
	// queueSmoothing spans the rise and fall of a short queue.
	queueSmoothing = 64
)

// lowest is the least of the samples of the last one or two periods.
type lowest struct {
	current, previous Time
	started           Time
	known             bool
}

func (l *lowest) add(now, sample, period Time) {
	switch age := now - l.started; {
	case !l.known || age > 2*period:
		*l = lowest{current: sample, previous: sample, started: now, known: true}
	case age > period:
		l.previous, l.current, l.started = l.current, sample, now
	default:
		l.current = min(l.current, sample)
	}
}

func (l *lowest) value() Time { return min(l.current, l.previous) }

// timedAck is an Ack and what follows from it.
type timedAck struct {
	Ack
	bytes float64
	// rtt is that of the newest frame, and back the part of it that was extra delay on the way back.
	rtt, back Time
}

// roundTrip is the time from a frame to its ack.
type roundTrip struct {
	smoothed Time
	// queue is the mean on the way there, whoever it belongs to.
	queue Time
	// spread is how much longer the oldest frame of an ack waits than its newest.
	spread Time
	// recent follows a change of route. ever outlasts the queue of somebody else's transfer.
	recent, ever lowest
	// found is the lowest since the last Drain, which ended at drained.
	found, drained Time
	// negated finds the highest.
	negated lowest

	// back is the way back, by two clocks. offset is their first difference, so that it stays small when they wrap.
	back   lowest
	offset uint32
	// lastAck is when the latest came.
	lastAck Time
}

func (r *roundTrip) add(now Time, ack Ack, bytes float64) timedAck {
	sample, difference := now-ack.NewestSent, uint32(now.Microseconds())-ack.Arrived
	if !r.recent.known {
		r.smoothed, r.offset = sample, difference
	}
	r.lastAck = now
	r.smoothed += (sample - r.smoothed) / smoothing
	r.recent.add(now, sample, rttMemory)
	r.ever.add(now, sample, longMemory)
	r.spread += (min(ack.NewestSent-ack.OldestSent, r.lowest()) - r.spread) / smoothing
	if ack.NewestSent >= r.drained {
		r.found, r.drained = sample, Never
	}
	r.found = max(min(r.found, sample), r.lowest())

	back := Time(int32(difference-r.offset)) * time.Microsecond
	r.back.add(now, back, rttMemory)
	// The round trip bounds the error from a clock that drifts, jumps or is coarse.
	back = min(back-r.back.value(), sample-r.lowest())
	r.negated.add(now, back-sample, rttMemory)
	r.queue += (sample - back - r.found - r.queue) / queueSmoothing
	return timedAck{Ack: ack, bytes: bytes, rtt: sample, back: back}
}

// longQueue reports whether a frame met a queue, and not clearly less of one than usual.
func (r *roundTrip) longQueue(ack timedAck) bool {
	return ack.rtt-ack.back-r.found > max(r.queue-minQueue, minQueue)
}

func (r *roundTrip) lowest() Time { return r.recent.value() }

// fullness is a round trip's queue as a share of the longest seen, or zero if it has next to none.
func (r *roundTrip) fullness(rtt Time) float64 {
	queue := rtt - r.ever.value()
	if queue <= minQueue {
		return 0
	}
	return queue.Seconds() / r.longestQueue().Seconds()
}

func (r *roundTrip) longestQueue() Time { return -r.negated.value() - r.ever.value() }
