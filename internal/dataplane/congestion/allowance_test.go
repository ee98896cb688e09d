package congestion

import "testing"

func TestLatenessIsMeasuredAgainstAnIdealLink(t *testing.T) {
	// The ack comes at 1000 ms on a path of 40 ms. Its bytes take 9.8 ms, and 10 on the ideal link.
	for name, tc := range map[string]struct{ ideal, oldest, newest, back, wantLatest, wantIdeal Time }{
		"on time":                {0, 960 * ms, 960 * ms, 0, 40 * ms, 1000 * ms},
		"late":                   {0, 930 * ms, 930 * ms, 0, 70 * ms, 980 * ms},
		"behind our own queue":   {1000 * ms, 930 * ms, 930 * ms, 0, 40 * ms, 1000 * ms},
		"partly behind it":       {985 * ms, 930 * ms, 930 * ms, 0, 55 * ms, 995 * ms},
		"frames sent well apart": {0, 930 * ms, 955 * ms, 0, 70 * ms, 995 * ms},
		"late on the way back":   {0, 930 * ms, 930 * ms, 25 * ms, 70 * ms, 975 * ms},
		"after a break":          {Never, 500 * ms, 500 * ms, 0, 40 * ms, 1000 * ms},
	} {
		a := allowance{ideal: tc.ideal}
		a.add(start, timedAck{Ack: Ack{OldestSent: tc.oldest, NewestSent: tc.newest}, bytes: 9800, back: tc.back}, 40*ms, 1e6)
		near(t, name+": round trip", a.roundTrip(40*ms), tc.wantLatest)
		near(t, name+": ideal", a.ideal, tc.wantIdeal)
		equal(t, name+": back", a.back, tc.back)
	}
}

func TestNothingIsLateUntilThereIsARate(t *testing.T) {
	var a allowance
	a.add(start, timedAck{bytes: 1000}, 40*ms, 0)
	equal(t, "round trip", a.roundTrip(40*ms), 40*ms)
}

func TestLatenessIsUsualIfAThirdOfTheLastThreeSecondsHadIt(t *testing.T) {
	var a allowance
	var now Time
	for _, step := range []struct {
		name             string
		lasts, rtt, want Time
	}{
		{"a new path", 240 * ms, 70 * ms, 70 * ms},
		{"calm", 4000 * ms, 40 * ms, 40 * ms},
		{"a rare stall", 1040 * ms, 90 * ms, 40 * ms},
		{"no longer rare", 160 * ms, 90 * ms, 90 * ms},
		{"remembered", 2080 * ms, 40 * ms, 90 * ms},
		{"forgotten", 240 * ms, 40 * ms, 40 * ms},
	} {
		for end := now + step.lasts; now < end; {
			for _, rtt := range []Time{step.rtt, 40 * ms} { // Every other ack is on time.
				a.ideal = 0
				a.add(start+now, timedAck{Ack: ackOf(0, start+now, rtt, 0)}, 40*ms, 1e6)
				now += 20 * ms
			}
		}
		equal(t, step.name, a.roundTrip(40*ms), step.want)
	}
}

func TestTheAllowanceIsBoundedExceptOnTheWayBack(t *testing.T) {
	equal(t, "there", (&allowance{latest: 900 * ms}).roundTrip(40*ms), 240*ms)
	equal(t, "back", (&allowance{latest: 900 * ms, back: 500 * ms}).roundTrip(40*ms), 740*ms)
}
