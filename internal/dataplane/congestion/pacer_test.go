package congestion

import (
	"testing"
	"time"
)

// pacing has a fine clock and no credit. Its window lets speed through.
func pacing(speed float64) *Controller {
	c := cruising(40 * ms)
	c.window, c.pacer.credited = speed/25, start
	c.pacer.tick.add(start, 0, rttMemory)
	return c
}

func capWindow(c *Controller) { c.ceiling.size = c.window }

func TestThePaceRunsAheadOfTheWindow(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*Controller)
		want   Time
	}{
		"Startup":              {func(c *Controller) { c.state = Startup }, 10500 * time.Microsecond},
		"Cruise":               {func(c *Controller) { c.rate.recent = 1 }, 16800 * time.Microsecond},
		"capped":               {capWindow, 20 * ms},
		"a higher recent rate": {func(c *Controller) { c.rate.recent = 2.1e6 }, 8 * ms},
		"half a grain or more": {func(c *Controller) { c.rate.recent = 1e9 }, ms / 2},
	} {
		c := pacing(1e6)
		tc.change(c)
		c.Sent(start, 21000)
		near(t, name, c.OpensAt()-start, tc.want)
		c.Advance(c.OpensAt() + time.Microsecond)
		equal(t, name+": open by then", c.Open(), true)
	}
	c := cruising(0)
	near(t, "speed with a round trip too short to time", c.Speed(), 46e6)
}

func TestABurstIsBounded(t *testing.T) {
	for name, tc := range map[string]struct {
		speed           float64
		capped, waiting bool
		after           Time
		want            float64
	}{
		"what the pace has earned":  {1e6, false, false, 2 * ms, 2500},
		"three milliseconds":        {1e6, false, false, time.Second, 3750},
		"ten frames":                {10e6, false, false, time.Second, 14600},
		"a grain at least":          {100e6, false, false, time.Second, 125e3},
		"two frames at least":       {100e3, false, false, time.Second, 2000},
		"a grain if capped":         {4e6, true, false, time.Second, 4200},
		"a late wake-up":            {1e6, false, true, 10 * ms, 12500},
		"a very late one":           {1e6, false, true, time.Second, 25e3},
		"a late one on a thin path": {40e3, false, true, time.Second, 2000},
		"a late one if capped":      {4e6, true, true, 10 * ms, 4200},
	} {
		c := pacing(tc.speed)
		c.rate.recent = tc.speed
		if tc.capped {
			capWindow(c)
		}
		if tc.waiting {
			c.Limited()
		}
		c.Advance(start + tc.after)
		c.Advance(start + tc.after) // The same instant changes nothing.
		near(t, name, c.pacer.credit, tc.want)
	}
}

func TestOnlyAWaitForThePaceIsMadeUpFor(t *testing.T) {
	for name, tc := range map[string]struct {
		sent    int
		limited bool
		want    float64
	}{
		"still waiting":     {2000, true, 11750},
		"no longer waiting": {1000, true, 3750},
		"nothing to send":   {2000, false, 3750},
	} {
		c := pacing(1e6)
		if c.Sent(start, tc.sent); tc.limited {
			c.Limited()
		}
		c.Advance(start + ms)
		c.Advance(start + 11*ms)
		near(t, name, c.pacer.credit, tc.want)
	}
	c := pacing(1e6)
	c.sent = 40e3
	c.Limited()
	c.Advance(start + 10*ms)
	near(t, "held by the window", c.pacer.credit, 3750)
}

func TestABurstCoversOneTickOfACoarseClock(t *testing.T) {
	for tick, want := range map[Time]float64{16 * ms: 21250, 100 * ms: 26250} {
		c := pacing(1e6)
		c.pacer.tick = lowest{}
		c.Advance(start + tick)
		c.Advance(start + 5*tick)
		near(t, tick.String(), c.pacer.credit, want)
	}
}

func TestUrgentFramesMayOverdrawByFour(t *testing.T) {
	for name, tc := range map[string]struct {
		flight                     uint64
		credit                     float64
		open, openForUrgent, timer bool
	}{
		"room and credit":     {39999, 1, true, true, false},
		"a full window":       {40000, 1, false, true, false},
		"no credit":           {0, 0, false, true, true},
		"almost four of both": {43999, -3999, false, true, false},
		"four over":           {44000, 1, false, false, false},
		"four in debt":        {0, -4000, false, false, true},
	} {
		c := pacing(1e6)
		c.sent, c.pacer.credit = tc.flight, tc.credit
		equal(t, name, [3]bool{c.Open(), c.OpenForUrgent(), c.OpensAt() != Never}, [3]bool{tc.open, tc.openForUrgent, tc.timer})
	}
}
