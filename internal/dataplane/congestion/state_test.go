package congestion

import (
	"testing"
	"time"
)

// ending is at the end of a round that filled its window and delivered 1 MB/s, on one of four paths of 40 ms.
func ending(state State, rtt Time, with ...func(*Controller)) *Controller {
	c := cruising(40 * ms)
	c.state = state
	c.round = round{started: start - 40*ms, from: Ack{NewestSent: start}, lowestRTT: Never, peakFlight: 46e3, limited: true}
	c.round.add(timedAck{rtt: rtt})
	for _, change := range with {
		change(c)
	}
	c.afterRound(start, Ack{Position: 40e3, NewestSent: start, Coupled: 4})
	return c
}

type changes = []func(*Controller)

func unlimited(c *Controller)  { c.round.limited = false }
func spoilt(c *Controller)     { c.round.spoil() }
func idled(c *Controller)      { c.idle = 1 }
func drainDue(c *Controller)   { c.drainAt = start - 1 }
func lossless(c *Controller)   { c.loss.take(lossy{0, 40, false}) }
func overflows(c *Controller)  { c.loss.take(lossy{10, 40, false}) }
func longer(c *Controller)     { lowestIs(c, 80*ms) }
func oneLateAck(c *Controller) { c.round.add(timedAck{rtt: 500 * ms}) }

func flight(bytes float64) func(*Controller) {
	return func(c *Controller) { c.round.peakFlight = bytes }
}

func reduced(times int) func(*Controller) {
	return func(c *Controller) { c.loss.reductions = times }
}

func TestARoundMovesTheState(t *testing.T) {
	for name, tc := range map[string]struct {
		from State
		rtt  Time
		with changes
		want State
	}{
		"Startup with a short queue":     {Startup, 45 * ms, changes{idled, drainDue}, Startup},
		"Startup with a standing queue":  {Startup, 47 * ms, nil, Cruise},
		"Startup with one late ack":      {Startup, 45 * ms, changes{oneLateAck}, Startup},
		"Startup with little to send":    {Startup, 47 * ms, changes{unlimited}, Startup},
		"Startup under a ceiling":        {Startup, 40 * ms, changes{capWindow}, Cruise},
		"one round without a queue":      {Cruise, 40 * ms, nil, Cruise},
		"two":                            {Cruise, 42 * ms, changes{idled}, Probe},
		"the second has a queue":         {Cruise, 44 * ms, changes{idled}, Cruise},
		"a queue, and an ack for many":   {Cruise, 44 * ms, changes{idled, func(c *Controller) { c.rtt.spread = 20 * ms }}, Cruise},
		"the second has little to send":  {Cruise, 40 * ms, changes{idled, unlimited}, Cruise},
		"the second is spoilt":           {Cruise, 40 * ms, changes{idled, spoilt}, Cruise},
		"the second is capped":           {Cruise, 40 * ms, changes{idled, capWindow}, Cruise},
		"Compete does not probe":         {Compete, 40 * ms, changes{idled}, Compete},
		"Probe without a queue":          {Probe, 40 * ms, changes{drainDue}, Probe},
		"Probe with one":                 {Probe, 44 * ms, changes{idled}, Cruise},
		"a Drain is due":                 {Cruise, 45 * ms, changes{drainDue}, Drain},
		"due with little to send":        {Cruise, 45 * ms, changes{drainDue, unlimited}, Cruise},
		"the round trip nearly doubles":  {Cruise, 89 * ms, nil, Cruise},
		"it doubles":                     {Cruise, 91 * ms, nil, Drain},
		"it doubles for one ack":         {Cruise, 45 * ms, changes{oneLateAck}, Cruise},
		"it doubles in Compete":          {Compete, 91 * ms, nil, Compete},
		"an overflow":                    {Cruise, 45 * ms, changes{overflows, unlimited}, Compete},
		"an overflow is followed up":     {Cruise, 45 * ms, changes{overflows}, Drain},
		"but not once more in Compete":   {Compete, 45 * ms, changes{overflows}, Compete},
		"ordinary loss":                  {Cruise, 45 * ms, changes{lossless}, Cruise},
		"loss that no reduction removes": {Compete, 45 * ms, changes{overflows, reduced(3)}, Cruise},
	} {
		equal(t, name, ending(tc.from, tc.rtt, tc.with...).State(), tc.want)
	}
}

func TestALowRateIsBelievedOnlyIfThePathWasKeptFull(t *testing.T) {
	smallFrames := func(c *Controller) { c.frame = 100 }
	for name, tc := range map[string]struct {
		state State
		rtt   Time
		with  changes
		want  float64
	}{
		"limited":                     {Cruise, 45 * ms, nil, 1.75e6},
		"limited in Startup":          {Startup, 45 * ms, nil, 1e6},
		"spoilt":                      {Cruise, 45 * ms, changes{spoilt}, 2e6},
		"many small frames in queue":  {Cruise, 51 * ms, changes{unlimited, smallFrames, flight(1600)}, 1.75e6},
		"few small frames in queue":   {Cruise, 51 * ms, changes{unlimited, smallFrames, flight(1500)}, 2e6},
		"many small frames, no queue": {Cruise, 49 * ms, changes{unlimited, oneLateAck, smallFrames, flight(1600)}, 2e6},
	} {
		c := ending(tc.state, tc.rtt, append(tc.with, func(c *Controller) { c.rate.recent = 2e6 })...)
		near(t, name, c.rate.recent, tc.want)
	}
}

func TestLossSetsTheCeiling(t *testing.T) {
	provisional := func(c *Controller) { c.ceiling = cubic{size: 46e3, provisional: true} }
	lostBytes := func(n float64) func(*Controller) { return func(c *Controller) { c.round.lostBytes = n } }
	buffer := func(size Time, overflows int) func(*Controller) {
		return func(c *Controller) { c.rtt.sample(start, 40*ms+size, 0); c.loss.overflows = overflows }
	}
	for name, tc := range map[string]struct {
		rtt  Time
		with changes
		want float64
	}{
		"a fifth was queued":          {50 * ms, changes{overflows}, 36800},
		"half has long been queued":   {80 * ms, changes{overflows, longer}, 32200},
		"the window was not filled":   {50 * ms, changes{overflows, flight(30e3)}, 24e3},
		"it was hardly used":          {50 * ms, changes{overflows, flight(1000)}, 18400},
		"it was overdrawn":            {50 * ms, changes{overflows, flight(90e3)}, 36800},
		"again, and half got through": {50 * ms, changes{overflows, reduced(1), lostBytes(20e3)}, 22500},
		"again, and nothing did":      {50 * ms, changes{overflows, reduced(1), lostBytes(40e3)}, 10350},
		"again, and much did":         {50 * ms, changes{overflows, reduced(1)}, 41400},
		"in vain":                     {50 * ms, changes{overflows, reduced(3), capWindow}, 0},
		"no loss":                     {50 * ms, changes{lossless, provisional}, 57500},
		"no verdict":                  {50 * ms, changes{provisional}, 46e3},
		"little to send":              {50 * ms, changes{lossless, provisional, unlimited}, 46e3},
		"the model is the limit":      {50 * ms, changes{lossless, provisional, func(c *Controller) { c.window = 40e3 }}, 46e3},
		"a crowded small buffer":      {45 * ms, changes{lossless, buffer(7*ms, 2)}, 40889},
		"not crowded":                 {44 * ms, changes{lossless, buffer(7*ms, 2)}, 0},
		"crowded on the way back":     {45 * ms, changes{lossless, buffer(7*ms, 2), func(c *Controller) { c.round.totalBack = ms }}, 0},
		"not small":                   {47 * ms, changes{lossless, buffer(8*ms, 2)}, 0},
		"not known to overflow":       {45 * ms, changes{lossless, buffer(7*ms, 1)}, 0},
		"not crowded by us":           {45 * ms, changes{lossless, buffer(7*ms, 2), unlimited}, 0},
		"crowded before the last cut": {45 * ms, changes{buffer(7*ms, 2)}, 0},
	} {
		near(t, name, ending(Cruise, tc.rtt, tc.with...).ceiling.size, tc.want)
	}
	reno := func(c *Controller) { c.ceiling = cubic{size: 46e3, cut: start, beta: 0.5} }
	near(t, "an eighth of a frame for each of four paths", ending(Cruise, 50*ms, lossless, reno).ceiling.size, 46182.5)
	equal(t, "provisional in Startup", ending(Startup, 50*ms, overflows).ceiling.provisional, true)
	equal(t, "provisional later", ending(Cruise, 50*ms, overflows, provisional).ceiling.provisional, false)
}

func TestEachStateHasItsWindow(t *testing.T) {
	for _, tc := range []struct {
		state State
		idle  int
		want  float64
	}{{Startup, 0, 9000}, {Cruise, 2, 46e3}, {Drain, 0, 9000}, {Compete, 0, 200e3}, {Probe, 2, 57500}, {Probe, 9, 92e3}} {
		c := cruising(40 * ms)
		c.state, c.idle, c.window, c.ceiling.size = tc.state, tc.idle, 9000, 200e3
		near(t, "window", c.wanted(), tc.want)
	}
}

func TestStartupGrowsWhileTheWindowIsUsedAndNoQueueStands(t *testing.T) {
	for name, tc := range map[string]struct {
		flight float64
		rtt    Time
		want   float64
	}{"used": {19e3, 45 * ms, 49e3}, "far ahead": {18e3, 45 * ms, 46e3}, "a queue": {46e3, 47 * ms, 46e3}} {
		c := cruising(40 * ms)
		c.state, c.round.peakFlight = Startup, tc.flight
		c.afterAck(start, timedAck{rtt: tc.rtt, bytes: 3000})
		equal(t, name, c.Window(), tc.want)
	}
}

func TestCompeteLastsUntilTheBufferIsNearlyEmpty(t *testing.T) {
	for ack, want := range map[timedAck]State{{rtt: 66 * ms}: Compete, {rtt: 64 * ms}: Cruise, {rtt: 94 * ms, back: 30 * ms}: Cruise} {
		c := cruising(40 * ms)
		c.state = Compete
		c.rtt.sample(start, 140*ms, 0)
		c.afterAck(start, ack)
		equal(t, ack.rtt.String(), c.State(), want)
	}
}

func TestADrainHoldsBackUntilLessIsInFlightThanThePathHolds(t *testing.T) {
	for name, tc := range map[string]struct {
		from   State
		change func(*Controller)
		target uint64
	}{
		"three quarters":              {Cruise, func(*Controller) {}, 30e3},
		"with acks on the way back":   {Cruise, func(c *Controller) { c.allowance.back = 8 * ms }, 36e3},
		"two frames at least":         {Cruise, func(c *Controller) { c.rate.recent = 1000 }, 2000},
		"of a longer route":           {Cruise, longer, 60e3},
		"without the queue of others": {Compete, longer, 30e3},
	} {
		c := ending(tc.from, 45*ms, drainDue)
		tc.change(c)
		c.sent, c.pacer.credit = tc.target+1, 1
		c.afterAck(start, timedAck{rtt: 90 * ms})
		equal(t, name+": closed above", c.State() == Drain && !c.Open() && c.round.spoilt, true)
		c.sent -= 2
		equal(t, name+": open below", c.Open(), true)
		c.afterAck(start, timedAck{rtt: 90 * ms})
		equal(t, name+": resumed", c.State(), tc.from)
		equal(t, name+": ended, and next due", [2]Time{c.rtt.drained, c.drainAt}, [2]Time{start, start + 3*time.Second})
	}
	equal(t, "it lasts a round at most", ending(Drain, 45*ms, func(c *Controller) { c.resume = Compete }).State(), Compete)
}

func TestAnEmptyQueuePostponesTheDrain(t *testing.T) {
	const due = 2 * time.Second
	for name, tc := range map[string]struct {
		state                           State
		due, rtt, back, allowance, want Time
	}{
		"empty":                {Cruise, due, 42 * ms, 0, 0, 4 * time.Second},
		"not empty":            {Cruise, due, 43 * ms, 0, 0, due},
		"late on the way back": {Cruise, due, 60 * ms, 20 * ms, 0, 4 * time.Second},
		"in Compete":           {Compete, due, 40 * ms, 0, 0, due},
		"due at once":          {Cruise, 0, 40 * ms, 0, 0, 0},
		"longer if it is dear": {Cruise, due, 40 * ms, 0, 50 * ms, 6 * time.Second},
		"ten seconds at most":  {Cruise, due, 40 * ms, 0, 150 * ms, 11 * time.Second},
	} {
		c := cruising(40 * ms)
		c.state, c.drainAt, c.allowance.usual = tc.state, tc.due, 40*ms+tc.allowance
		c.afterAck(start, timedAck{rtt: tc.rtt, back: tc.back})
		equal(t, name, c.drainAt, tc.want)
	}
}
