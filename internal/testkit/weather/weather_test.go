package weather

import (
	"math"
	"slices"
	"testing"
	"time"
)

const (
	ms = time.Millisecond
	// lost stands for the arrival of a packet that never arrives.
	lost = -1
	// At rate, a packet of 1,000 bytes takes a millisecond.
	rate = 8e6
)

// send returns when packets of one size arrive. Times are in milliseconds.
func send(c *Channel, size int, times ...float64) []float64 {
	arrivals := make([]float64, len(times))
	for i, at := range times {
		arrivals[i] = lost
		if due, ok := c.Send(time.Duration(at*float64(ms)), size); ok {
			arrivals[i] = float64(due.Round(time.Microsecond)) / float64(ms)
		}
	}
	return arrivals
}

// everyMillisecond returns when packets arrive that are each sent at their index.
func everyMillisecond(link Link, seed uint64, count int) []float64 {
	times := make([]float64, count)
	for i := range times {
		times[i] = float64(i)
	}
	return send(NewChannel(link, seed), 1000, times...)
}

func near(got, want, margin float64) bool { return math.Abs(got-want) <= margin }

func TestArrivals(t *testing.T) {
	type times = []float64
	trace := parsed(t, "2\n2\n5\n10\n")
	for name, c := range map[string]struct {
		link       Link
		size       int
		sent, want times
	}{
		"the zero link":         {Link{}, 1000, times{0, 0, 7}, times{0, 0, 7}},
		"delay":                 {Link{Delay: 5 * ms}, 1000, times{0, 7}, times{5, 12}},
		"rate saves nothing up": {Link{Rate: rate}, 1000, times{0, 0, 0, 50, 50}, times{1, 2, 3, 51, 52}},
		"buffer":                {Link{Rate: rate, Buffer: 2000}, 1000, times{0, 0, 0, 1, 1}, times{1, 2, lost, 3, lost}},

		"policer": {
			Link{Rate: rate, Buffer: 2000, Policed: true}, 1000,
			times{0, 0, 0, 0.5, 1.1, 50, 50, 50}, times{0, 0, lost, lost, 1.1, 50, 50, lost},
		},
		"policer with no limit": {Link{Rate: rate, Policed: true}, 1000, times{0, 0}, times{0, 0}},
		"policer on a trace":    {Link{Trace: trace, Buffer: 1514, Policed: true}, 1514, times{0, 1, 3, 4}, times{0, lost, 3, lost}},

		"trace repeats":                {Link{Trace: trace}, 1514, times{0, 0, 0, 0, 0, 0, 0}, times{2, 2, 5, 10, 12, 12, 15}},
		"trace replaces rate":          {Link{Trace: trace, Rate: 1}, 1514, times{0}, times{2}},
		"trace with a buffer":          {Link{Trace: trace, Buffer: 1514}, 1514, times{0, 1, 3}, times{2, lost, 5}},
		"idle opportunities are gone":  {Link{Trace: trace}, 1514, times{3, 3, 1003}, times{5, 10, 1005}},
		"opportunity at a lap's end":   {Link{Trace: trace}, 1514, times{20, 20}, times{20, 22}},
		"small packets share one":      {Link{Trace: trace}, 700, times{3, 3, 3}, times{5, 5, 10}},
		"idle room is gone":            {Link{Trace: trace}, 700, times{3, 6}, times{5, 10}},
		"a large packet takes several": {Link{Trace: trace}, 4000, times{0}, times{5}},

		"fade":                  {Link{Period: 100 * ms, Fade: 10 * ms}, 1000, times{0, 9, 10, 99, 100, 110}, times{lost, lost, 10, 99, lost, 110}},
		"fade takes the queued": {Link{Rate: rate, Period: 100 * ms, Fade: 10 * ms}, 1000, times{98, 98}, times{99, lost}},
		"stall":                 {Link{Period: 100 * ms, Stall: 10 * ms}, 1000, times{0, 9, 11, 105}, times{10, 10, 11, 110}},
		"step keeps order":      {Link{Period: 100 * ms, Step: 30 * ms}, 1000, times{99, 100, 199, 200, 240}, times{99, 130, 229, 229, 240}},
		"no period":             {Link{Fade: ms, Stall: ms, Step: ms}, 1000, times{0}, times{0}},
	} {
		if got := send(NewChannel(c.link, 1), c.size, c.sent...); !slices.Equal(got, c.want) {
			t.Errorf("%s: sent at %v arrive at %v, want %v", name, c.sent, got, c.want)
		}
	}
}

func TestANewBottleneckTakesOverTheQueue(t *testing.T) {
	dense, sparse := parsed(t, "1"), parsed(t, "10")
	c := NewChannel(Link{}, 1)
	var got []float64
	for _, link := range []Link{{Trace: dense}, {Trace: sparse}, {Rate: rate / 10}, {Trace: sparse}} {
		c.Link = link
		got = append(got, send(c, 1514, 1001, 1001)...)
	}
	if want := []float64{1001, 1002, 1010, 1020, 1035.14, 1050.28, 1060, 1070}; !slices.Equal(got, want) {
		t.Errorf("arrivals = %v, want %v", got, want)
	}
}

func TestLoss(t *testing.T) {
	arrivals := everyMillisecond(Link{Loss: 0.1}, 1, 10000)
	if got := len(slices.DeleteFunc(arrivals, func(at float64) bool { return at != lost })); !near(float64(got), 1000, 120) {
		t.Errorf("%d of 10,000 lost, want a tenth", got)
	}
}

func TestSlotsDeliverInBursts(t *testing.T) {
	arrivals := everyMillisecond(Link{Slot: 8 * ms}, 1, 50000)
	wait := 0.0
	for sent, at := range arrivals {
		wait += (at - float64(sent)) / float64(len(arrivals))
	}
	if !slices.IsSorted(arrivals) || !near(wait, 8, 0.8) {
		t.Errorf("mean wait = %.1f ms, want 8 and no overtaking", wait)
	}
	if burst := 50000 / float64(len(slices.Compact(arrivals))); !near(burst, 8.5, 0.8) {
		t.Errorf("bursts have %.1f packets, want 8 or 9", burst)
	}
}

func TestJitterWandersOverItsRangeInOrder(t *testing.T) {
	arrivals := everyMillisecond(Link{Delay: 20 * ms, Jitter: 30 * ms}, 1, 10000)
	delays := make([]float64, len(arrivals))
	for i, at := range arrivals {
		delays[i] = at - float64(i)
		if i > 0 && (at < arrivals[i-1] || delays[i]-delays[i-1] > 30*wanderShare) {
			t.Fatalf("packet %d arrives at %v, and the one before at %v", i, at, arrivals[i-1])
		}
	}
	if least, most := slices.Min(delays), slices.Max(delays); least != 20 || most != 50 {
		t.Errorf("delays run from %v to %v, want 20 to 50", least, most)
	}
}

func TestLatePacketsAreOvertakenAndHoldNoneUp(t *testing.T) {
	arrivals, late := everyMillisecond(Link{Late: 0.1}, 1, 10000), 0.0
	for sent, at := range arrivals {
		if behind := at - float64(sent); behind < 0 || behind > 4 {
			t.Fatalf("packet %d arrives at %v", sent, at)
		} else if behind > 0 {
			late++
		}
	}
	if slices.IsSorted(arrivals) || !near(late, 1000, 120) {
		t.Errorf("%v of 10,000 are late, want a tenth, and some overtaken", late)
	}
}

func TestASeedStandsForOneRun(t *testing.T) {
	link := Link{Loss: 0.1, Late: 0.1, Jitter: 10 * ms, Slot: 3 * ms}
	first := everyMillisecond(link, 1, 500)
	if !slices.Equal(first, everyMillisecond(link, 1, 500)) || slices.Equal(first, everyMillisecond(link, 2, 500)) {
		t.Error("want the same arrivals from the same seed, and others from another")
	}
}

func TestCapacity(t *testing.T) {
	for name, c := range map[string]struct {
		link     Link
		from, to time.Duration
		want     float64
	}{
		"no limit":  {Link{}, 0, time.Second, 0},
		"no time":   {Link{Rate: rate}, ms, ms, 0},
		"rate":      {Link{Rate: rate}, 3 * ms, 28 * ms, rate},
		"loss":      {Link{Rate: rate, Loss: 0.25}, 0, time.Second, 0.75 * rate},
		"fade":      {Link{Rate: rate, Period: time.Second, Fade: 200 * ms}, 0, 2 * time.Second, 0.8 * rate},
		"stall":     {Link{Rate: rate, Period: time.Second, Stall: 200 * ms}, 0, 2 * time.Second, rate},
		"trace":     {Link{Trace: parsed(t, "2\n2\n5\n10")}, time.Second, 2 * time.Second, 400 * 1514 * 8},
		"trace gap": {Link{Trace: parsed(t, "1\n100")}, 2 * ms, 100 * ms, 0},
	} {
		if got := c.link.Capacity(c.from, c.to); !near(got, c.want, 1) {
			t.Errorf("%s: capacity = %v, want %v", name, got, c.want)
		}
	}
}
