package congestion

import (
	"slices"
	"time"
)

const (
	// idealShare makes the ideal link a little slower than the real one. If it
	// were faster, our own queue would pass for lateness, and feed on itself.
	idealShare = 0.98

	// The worst is kept for each of the last spans, which take about three seconds.
	spans    = 40
	spanTime = 80 * time.Millisecond
	// The worst ignoredSpans are left out. To cover a rare stall would cost more in queue than it gains in rate.
	ignoredSpans = spans / 3

	// maxAllowance bounds the queue on a path whose capacity never stands still.
	maxAllowance = 200 * time.Millisecond
)

// allowance measures the delay that is not our own queue: jitter, the wait for a
// radio's turn, acks in bunches, or a longer route. It works out when each ack
// would have come over an ideal link, which has the path's steady rate and its
// lowest round trip. Our queue would have formed there too, so whatever the real
// ack is later by is the path's doing.
type allowance struct {
	// ideal is when the last frame acked would have been, or Never after a break.
	ideal Time
	// latest is the lowest round trip plus the last ack's lateness, and usual is what few spans exceed.
	latest, usual Time
	// back is the last ack's delay on its way back.
	back Time

	worst     [spans]Time
	span      int
	spanStart Time
}

// roundTrip follows a late ack at once, so that a longer route does not empty
// the pipe. Delay on the way back is not bounded, as it is no queue of ours.
func (a *allowance) roundTrip(lowest Time) Time {
	return min(max(a.latest, a.usual, lowest), lowest+a.back+maxAllowance)
}

func (a *allowance) add(now Time, ack timedAck, lowest Time, rate float64) {
	if rate == 0 {
		return
	}
	oldest := min(max(a.ideal, ack.OldestSent+lowest), now)
	a.latest, a.back = lowest+now-oldest, ack.back
	a.ideal = min(max(oldest+seconds(ack.bytes/(idealShare*rate)), ack.NewestSent+lowest), now-ack.back)

	if now-a.spanStart >= spanTime {
		a.nextSpan(now)
	}
	a.worst[a.span%spans] = max(a.worst[a.span%spans], a.latest)
}

// restart leaves out the next ack, which comes after a break.
func (a *allowance) restart() { a.ideal = Never }

func (a *allowance) nextSpan(now Time) {
	all := a.worst
	seen := all[:min(a.span+1, spans)]
	slices.Sort(seen)
	a.usual = seen[len(seen)-1-len(seen)*ignoredSpans/spans]
	a.span++
	a.worst[a.span%spans], a.spanStart = 0, now
}
