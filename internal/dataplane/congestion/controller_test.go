package congestion

import (
	"testing"
	"time"
)

func TestALinkSettlesFullWithAShortQueue(t *testing.T) {
	const deep = time.Second
	for name, tc := range map[string]struct {
		link  bottleneck
		then  func(*bottleneck)
		used  float64
		queue Time
	}{
		"a cable":         {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: deep}, nil, 0.97, 8 * ms},
		"a long path":     {bottleneck{rate: 2e6, rtt: 300 * ms, buffer: deep}, nil, 0.93, 30 * ms},
		"a thin one":      {bottleneck{rate: 30e3, rtt: 40 * ms, buffer: 2 * deep}, nil, 0.95, 250 * ms}, // Five frames.
		"a radio":         {bottleneck{rate: 2e6, rtt: 20 * ms, buffer: deep, jitter: 30 * ms}, nil, 0.95, 30 * ms},
		"random loss":     {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: deep, loss: 0.05}, nil, 0.95, 10 * ms},
		"a small buffer":  {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: 4 * ms}, nil, 0.8, 3 * ms},
		"a coarse clock":  {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: deep, tick: 15600 * time.Microsecond}, nil, 0.95, 40 * ms},
		"clocks wrap":     {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: deep, now: 4265 * time.Second}, nil, 0.97, 8 * ms},
		"more capacity":   {bottleneck{rate: 200e3, rtt: 40 * ms, buffer: deep}, func(b *bottleneck) { b.rate = 4e6 }, 0.97, 8 * ms},
		"less capacity":   {bottleneck{rate: 2e6, rtt: 40 * ms, buffer: deep}, func(b *bottleneck) { b.rate = 500e3 }, 0.97, 15 * ms},
		"a longer route":  {bottleneck{rate: 2e6, rtt: 20 * ms, buffer: deep}, func(b *bottleneck) { b.rtt = 120 * ms }, 0.93, 20 * ms},
		"a shorter route": {bottleneck{rate: 2e6, rtt: 120 * ms, buffer: deep}, func(b *bottleneck) { b.rtt = 20 * ms }, 0.97, 8 * ms},
	} {
		b := tc.link
		if b.run(5 * time.Second); tc.then != nil {
			tc.then(&b)
		}
		b.run(20 * time.Second)
		got := b.run(10 * time.Second)
		within(t, name+": used", got.used, tc.used, 1.02)
		within(t, name+": queue", got.queue, 0, tc.queue)
		within(t, name+": dropped", got.dropped, 0, 0.005)
	}
}

func TestStartupFillsALinkInAFewRoundTrips(t *testing.T) {
	b := bottleneck{rate: 10e6, rtt: 50 * ms, buffer: time.Second}
	b.run(500 * ms)
	within(t, "used", b.run(200*ms).used, 0.9, 1.1)
	equal(t, "state", b.c.State(), Cruise)
}

func TestARequestOf32KilobytesLeavesAtOnce(t *testing.T) {
	c := New()
	for c.Advance(0); c.Open(); {
		c.Sent(0, FrameBytes)
	}
	within(t, "in flight", c.InFlight(), 32768, 32768+1460)
	equal(t, "measured", c.Measured(), false)
	c.Acked(40*ms, ackOf(1460, 40*ms, 40*ms, 0))
	equal(t, "measured by an ack", c.Measured(), true)
	equal(t, "lowest", c.LowestRTT(), 40*ms)
	equal(t, "pending", [2]bool{c.Pending(1460), c.Pending(2920)}, [2]bool{false, true})
	equal(t, "the first round begins with that ack", c.round.started, 40*ms)
	equal(t, "no rate before it ends", c.rate.value(), 0)
}

func TestTheWindowIsBounded(t *testing.T) {
	for name, tc := range map[string]struct {
		rate, ceiling float64
		size          int
		want          float64
	}{
		"four frames":        {1, 0, 1460, 5840},
		"four small frames":  {1, 0, 100, 400},
		"the ceiling":        {1e6, 20e3, 1460, 20e3},
		"a ceiling far away": {1e6, 90e3, 1000, 46e3},
		"1 Gbit/s by 380 ms": {1e12, 0, 1460, 47841280},
	} {
		c := cruising(40 * ms)
		c.window, c.rate, c.ceiling.size = 40e3, deliveryRate{tc.rate, tc.rate}, tc.ceiling
		for range 400 {
			c.Sent(start, tc.size)
		}
		c.Acked(start+40*ms, ackOf(uint64(tc.size), start+40*ms, 40*ms, 0))
		near(t, name, c.Window(), tc.want)
		equal(t, name+": capped", c.Capped(), tc.want == tc.ceiling)
	}
}

func TestOneSmallFrameHardlyMovesTheMeanSize(t *testing.T) {
	c := New()
	c.Sent(start, 180)
	equal(t, "mean", c.frame, 1380)
}

func TestARoundKeepsTheMostThatWasInFlight(t *testing.T) {
	c := New()
	c.Sent(start, 1000)
	c.acked = c.Sent(start, 1000)
	c.Sent(start, 500)
	equal(t, "peak", c.round.peakFlight, 2000)
}

func TestSendingOnAnEmptyPathPostponesTheDrain(t *testing.T) {
	c := New()
	c.Sent(start, 1000)
	c.Sent(2*start, 1000)
	equal(t, "due", c.drainAt, 4*time.Second)
}

func TestAnAckShowsAStallOrAShorterRoute(t *testing.T) {
	for name, tc := range map[string]struct {
		after, rtt     Time
		stall, shorter bool
	}{
		"as usual":         {44 * ms, 44 * ms, false, false},
		"a silence":        {46 * ms, 46 * ms, true, false},
		"nothing was sent": {500 * ms, 40 * ms, false, false},
		"a long queue":     {ms, 500 * ms, false, false},
		"a little sooner":  {ms, 36 * ms, false, false},
		"much sooner":      {ms, 34 * ms, false, true},
	} {
		c := cruising(40 * ms)
		c.allowance.latest = 200 * ms // One late ack excuses no silence.
		c.Acked(start+tc.after, ackOf(c.Sent(start, 1000), start+tc.after, tc.rtt, 0))
		equal(t, name, [2]bool{c.round.spoilt, c.drainAt == 0}, [2]bool{tc.stall, tc.shorter})
	}
}

func TestAnAckIsJudgedByTheSteadyRateAndItsQueue(t *testing.T) {
	c := cruising(40 * ms)
	c.rate.recent = 2e6
	c.Settled(start, 1000, true)
	c.Acked(start+70*ms, ackOf(c.Sent(start, 9800), start+70*ms, 70*ms, 0))
	near(t, "the ideal ack", c.allowance.ideal, start+50*ms)
	equal(t, "loss behind a queue", c.loss.queued, tally{1, 1})
}

func TestAnOutageSpoilsTwoRoundsAndIsNoJitter(t *testing.T) {
	c := cruising(40 * ms)
	first, second := c.Sent(start, 1000), c.Sent(start, 1000)
	c.round = c.nextRound(start, Ack{})
	c.Outage(second)
	c.Outage(first)
	equal(t, "in flight", c.InFlight(), 0)
	for i, believed := range []bool{false, false, true} {
		now := start + Time(i+1)*44*ms
		c.Limited()
		c.Acked(now, ackOf(c.Sent(now-44*ms, 1000), now, 44*ms, 0))
		equal(t, "the low rate is believed", c.rate.recent < 1e6, believed)
		equal(t, "the ack is late", c.Allowance() > 0, i > 0)
	}
}

func TestLossFromBeforeTheLastReductionIsNotAnsweredAgain(t *testing.T) {
	c := cruising(40 * ms)
	c.ceiling.reduce(start, 46e3, 0)
	c.Settled(start-1, 100, true)
	c.Settled(start, 200, true)
	c.Settled(start, 400, false)
	equal(t, "judged", c.loss.unacked, tally{lost: 1, frames: 2})
	equal(t, "not delivered", c.round.lostBytes, 300)
}
