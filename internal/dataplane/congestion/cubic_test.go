package congestion

import (
	"testing"
	"time"
)

func TestAReductionKeepsWhatWasNotQueuedAndYieldsToANewcomer(t *testing.T) {
	for name, tc := range map[string]struct {
		from                            cubic
		window, unqueued, size, plateau float64
	}{
		"a deep buffer":         {cubic{}, 100e3, 0.3, 70e3, 100e3},
		"a shallow one":         {cubic{}, 100e3, 0.8, 80e3, 100e3},
		"hardly any":            {cubic{}, 100e3, 0.99, 90e3, 100e3},
		"a little sooner":       {cubic{overflowed: 104e3}, 100e3, 0.8, 80e3, 100e3},
		"much sooner":           {cubic{overflowed: 107e3}, 100e3, 0.8, 70e3, 85e3},
		"sooner than Startup's": {cubic{overflowed: 200e3, provisional: true}, 100e3, 0.8, 80e3, 100e3},
		"four frames at least":  {cubic{}, 3000, 0.8, 5840, 5840},
	} {
		c := tc.from
		c.reduce(start, tc.window, tc.unqueued)
		near(t, name+": size", c.size, tc.size)
		near(t, name+": plateau", c.plateau, tc.plateau)
		equal(t, name+": overflowed", c.overflowed, tc.window)
	}
}

func TestASecondReductionGoesUnderWhatGotThrough(t *testing.T) {
	var c cubic
	c.reduceBelow(start, 50e3)
	equal(t, "ceiling", c, cubic{size: 45e3, cut: start, bottom: 45e3, plateau: 50e3, overflowed: 50e3})
}

func TestTheCeilingGrowsAsCubicsWindowDoes(t *testing.T) {
	// In frames. By RFC 9438, a cut from 36 to 25.2 is made up in 3 s, and one from 2304 in 12 s.
	for name, tc := range map[string]struct {
		window  float64
		after   Time
		coupled int
		want    float64
	}{
		"concave":                 {2304, 6 * time.Second, 1, 2217.6},
		"the plateau":             {36, 3 * time.Second, 0, 36},
		"convex":                  {2304, 17 * time.Second, 1, 2354},
		"by half at most":         {36, time.Minute, 1, 37.8},
		"as Reno at least":        {36, 0, 1, 25.2 + 9.0/17},
		"eight paths take longer": {36, 12 * time.Second, 8, 36},
		"four paths add less":     {36, 0, 4, 25.2 + 9.0/17/8},
	} {
		var c cubic
		c.reduce(start, tc.window*FrameBytes, 0)
		c.grow(start+tc.after, tc.coupled)
		near(t, name, c.size/FrameBytes, tc.want)
	}
	c := cubic{size: 80e3, provisional: true}
	c.grow(start, 1)
	near(t, "a ceiling met in Startup", c.size, 100e3)
}
