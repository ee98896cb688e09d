package congestion

import "testing"

func TestTheModelCoversTheRoundTripTheTargetQueueAndOneFrame(t *testing.T) {
	// At 1 MB/s, a millisecond and a frame are 1000 bytes each.
	for name, tc := range map[string]struct {
		change    func(*Controller)
		want      float64
		allowance Time
	}{
		"a cable":                 {func(*Controller) {}, 46e3, 0},
		"a long path":             {func(c *Controller) { *c = *cruising(320 * ms) }, 341e3, 0},
		"some jitter":             {func(c *Controller) { c.allowance.usual = 56 * ms }, 62e3, 16 * ms},
		"much jitter":             {func(c *Controller) { c.allowance.usual = 120 * ms }, 131e3, 80 * ms},
		"somebody else's queue":   {func(c *Controller) { c.rtt.found = 120 * ms }, 131e3, 80 * ms},
		"one that has long stood": {func(c *Controller) { lowestIs(c, 120*ms) }, 131e3, 0},
		"a rising rate":           {func(c *Controller) { c.rate.steady = 1 }, 46e3, 0},
		"an ack for many":         {func(c *Controller) { c.rtt.spread = 8 * ms }, 54e3, 8 * ms},
		"a coarse clock":          {func(c *Controller) { c.pacer.tick.add(start, 16*ms, rttMemory) }, 62e3, 0},
		"a low recent rate":       {func(c *Controller) { c.rate.recent, c.window = 1, 4000 }, 55e3, 0},
		"a small window":          {func(c *Controller) { c.window = 4000 }, 46e3, 0},
	} {
		c := cruising(40 * ms)
		c.window = 40e3
		tc.change(c)
		near(t, name, c.modelWindow(), tc.want)
		equal(t, name, c.Allowance(), tc.allowance)
	}
}

func TestTheUsualRoundTripLeavesOutTheLatestAck(t *testing.T) {
	c := cruising(40 * ms)
	c.allowance.latest = 200 * ms
	equal(t, "calm", c.usualRTT(), 45*ms)
	c.allowance.usual = 60 * ms
	equal(t, "jittery", c.usualRTT(), 65*ms)
}
