package congestion

import (
	"math"
	"testing"
	"time"
)

// sample adds the ack of a frame that took so long each way, between clocks that agree.
func (r *roundTrip) sample(now, there, back Time) timedAck {
	return r.add(now, ackOf(0, now, there, back), 0)
}

func TestTheLowestIsKeptForOneOrTwoPeriods(t *testing.T) {
	var l lowest
	for _, step := range []struct{ now, sample, want Time }{
		{1, 50, 50}, {2, 30, 30}, {3, 40, 30}, {12, 60, 30}, {20, 70, 30}, {23, 80, 60}, {24, 20, 20}, {44, 90, 90},
	} {
		l.add(step.now, step.sample, 10)
		equal(t, "at "+step.now.String(), l.value(), step.want)
	}
}

func TestALongerRoundTripIsBelievedInSecondsAndTheOldKeptForMinutes(t *testing.T) {
	r := cruising(40 * ms).rtt
	want := map[Time][3]Time{19: {40, 40, 40}, 23: {90, 90, 40}, 119: {90, 90, 40}, 123: {90, 90, 90}}
	for s := Time(1); s <= 123; s++ {
		r.sample(start+s*time.Second, 70*ms, 20*ms)
		if w, ok := want[s]; ok {
			equal(t, "lowest, found and ever", [3]Time{r.lowest() / ms, r.found / ms, r.ever.value() / ms}, w)
		}
	}
}

func TestTheFirstFrameAfterADrainTimesThePathAnew(t *testing.T) {
	r := cruising(40 * ms).rtt
	r.drained = 2000 * ms
	r.sample(2050*ms, 70*ms, 0)
	equal(t, "sent before its end", r.found, 40*ms)
	r.sample(2060*ms, 60*ms, 0)
	equal(t, "sent at its end", r.found, 60*ms)
	r.sample(2070*ms, 55*ms, 0)
	r.sample(2080*ms, 65*ms, 0)
	equal(t, "the lowest since", r.found, 55*ms)
}

func TestTimesAreSmoothed(t *testing.T) {
	r := cruising(40 * ms).rtt
	equal(t, "the first round trip", r.smoothed, 40*ms)
	r.sample(start, 104*ms, 16*ms)
	equal(t, "the round trip", r.smoothed, 50*ms)
	equal(t, "the queue on the way there", r.queue, ms)
	for range 1000 {
		r.add(start, Ack{OldestSent: 930 * ms, NewestSent: 946 * ms, Arrived: 1e6}, 0)
	}
	near(t, "a standing queue", r.queue, 14*ms)
	near(t, "the spread", r.spread, 16*ms)
	r.add(start, Ack{NewestSent: 960 * ms}, 0)
	near(t, "a long spread counts as one round trip", r.spread, 19*ms)
}

func TestDelayOnTheWayBackIsFoundWhateverTheReceiversClockReads(t *testing.T) {
	const wraps = (1 << 32) * time.Microsecond
	for _, from := range []Time{start, wraps - 150*ms} {
		for _, offset := range []uint32{0, 25e3, 123456789, 1<<31 + 25e3, math.MaxUint32 - 1.1e6} {
			var r roundTrip
			for i, step := range []struct{ there, back, jump, want Time }{
				{20 * ms, 30 * ms, 0, 0},
				{20 * ms, 20 * ms, 0, 0},
				{50 * ms, 20 * ms, 0, 0},
				{50 * ms, 45 * ms, 0, 25 * ms},
				{23 * ms, 20 * ms, -time.Second, 3 * ms}, // The round trip bounds the error.
			} {
				now := from + Time(i)*100*ms
				ack := ackOf(0, now, step.there, step.back)
				ack.Arrived += offset + uint32(step.jump.Microseconds())
				if got := r.add(now, ack, 0).back; got != step.want {
					t.Errorf("from %v, offset %d, ack %d: got %v, want %v", from, offset, i, got, step.want)
				}
			}
		}
	}
}

func TestAQueueIsLongUnlessItIsNoiseOrClearlyShorterThanUsual(t *testing.T) {
	for name, tc := range map[string]struct {
		usual, rtt, back Time
		want             bool
	}{
		"noise":           {0, 42 * ms, 0, false},
		"more than noise": {0, 43 * ms, 0, true},
		"on the way back": {0, 60 * ms, 20 * ms, false},
		"about as usual":  {20 * ms, 59 * ms, 0, true},
		"clearly shorter": {20 * ms, 57 * ms, 0, false},
	} {
		r := roundTrip{found: 40 * ms, queue: tc.usual}
		equal(t, name, r.longQueue(timedAck{rtt: tc.rtt, back: tc.back}), tc.want)
	}
}

func TestFullnessIsAShareOfTheLongestQueueOnTheWayThere(t *testing.T) {
	r := cruising(40 * ms).rtt
	r.sample(start, 60*ms, 100*ms)
	near(t, "5 ms of 20", r.fullness(45*ms), 0.25)
	r.recent = lowest{current: 45 * ms, previous: 45 * ms}
	near(t, "a queue that has long stood", r.fullness(45*ms), 0.25)
	near(t, "noise", r.fullness(42*ms), 0)
}
