package congestion

import (
	"testing"
	"time"
)

func TestARoundLastsUntilItsOwnFrameIsAckedAndTenMilliseconds(t *testing.T) {
	r := round{started: start, end: 5000}
	equal(t, "an older frame", r.over(start+time.Second, Ack{Position: 5000}), false)
	equal(t, "too soon", r.over(start+9*ms, Ack{Position: 5001}), false)
	equal(t, "both", r.over(start+10*ms, Ack{Position: 5001}), true)
}

func TestARoundSumsUpItsAcks(t *testing.T) {
	c := cruising(40 * ms)
	c.sent, c.acked = 9000, 2000
	r := c.nextRound(start, Ack{})
	r.add(timedAck{rtt: 40 * ms, back: 2 * ms})
	r.add(timedAck{rtt: 60 * ms, back: 6 * ms})
	equal(t, "lowest, mean and back", [3]Time{r.lowestRTT, r.meanRTT(), r.meanBack()}, [3]Time{40 * ms, 50 * ms, 4 * ms})
	equal(t, "in flight", r.peakFlight, 7000)
	equal(t, "the mean within one tick is positive", (&round{acks: 1}).meanRTT() > 0, true)
}

func TestDeliveryLeavesOutLossAndIsNoFasterThanTheSending(t *testing.T) {
	for name, tc := range map[string]struct {
		sent, acked Time
		lost, want  float64
	}{
		"acks spread out":   {50 * ms, 100 * ms, 0, 100e3},
		"acks in a bunch":   {50 * ms, 10 * ms, 0, 200e3},
		"some lost":         {50 * ms, 50 * ms, 4000, 120e3},
		"older frames lost": {50 * ms, 50 * ms, 12000, 0},
	} {
		r := round{started: start, from: Ack{Position: 5000, NewestSent: 900 * ms}, lostBytes: tc.lost}
		near(t, name, r.delivery(start+tc.acked, Ack{Position: 15000, NewestSent: 900*ms + tc.sent}).rate(), tc.want)
	}
}

func TestLessThanHalfTheQueueOfAFullPathIsNone(t *testing.T) {
	for name, tc := range map[string]struct {
		rtt, back, full Time
		want            bool
	}{
		"under half":            {49 * ms, 0, 60 * ms, true},
		"over half":             {51 * ms, 0, 60 * ms, false},
		"delay on the way back": {54 * ms, 10 * ms, 60 * ms, true},
		"under half the target": {42 * ms, 0, 41 * ms, true},
	} {
		r := round{acks: 1, totalRTT: tc.rtt, totalBack: tc.back}
		equal(t, name, r.foundNoQueue(40*ms, tc.full), tc.want)
	}
}
