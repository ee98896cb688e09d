package congestion

import "testing"

// lossy is a round's frames, which all met a long queue or all did not.
type lossy struct {
	lost, frames int
	queued       bool
}

func (l *lossModel) take(r lossy) {
	for i := range r.frames {
		l.count(i < r.lost)
	}
	l.acked(r.queued)
}

func TestLossIsJudgedAgainstWhatIsUsual(t *testing.T) {
	onePercent, spotless := lossModel{history: tally{80, 8000}}, lossModel{history: tally{0, 8000}}
	heavy, overflow, none := lossy{30, 100, false}, lossy{30, 100, true}, lossy{0, 100, false}
	const o, c, s = ordinary, congested, stillCongested
	for name, tc := range map[string]struct {
		model  lossModel
		rounds []lossy
		want   []verdict
	}{
		"no frames":                 {onePercent, []lossy{{}}, []verdict{unknown}},
		"a new path's first loss":   {lossModel{}, []lossy{{1, 20, true}}, []verdict{o}},
		"none of many":              {onePercent, []lossy{{1, 2000, false}}, []verdict{o}},
		"once in 1700, and 12000":   {onePercent, []lossy{{6, 100, true}, {7, 100, true}}, []verdict{o, c}},
		"once in 5700":              {onePercent, []lossy{{5, 50, true}}, []verdict{c}},
		"a policer's trickle":       {onePercent, []lossy{{3, 60, false}, {3, 60, false}, {3, 60, false}}, []verdict{o, o, c}},
		"only older frames lost":    {lossModel{sample: tally{30, 100}}, []lossy{none}, []verdict{o}},
		"one on a clean path":       {spotless, []lossy{{0, 700, true}, {1, 700, true}, none}, []verdict{o, c, o}},
		"one without a queue":       {spotless, []lossy{{1, 100, false}}, []verdict{o}},
		"one of very many":          {spotless, []lossy{{1, 900, true}}, []verdict{o}},
		"one after an overflow":     {lossModel{}, []lossy{overflow, none, {1, 100, true}}, []verdict{c, o, o}},
		"one after two overflows":   {lossModel{}, []lossy{overflow, none, overflow, none, {1, 100, true}}, []verdict{c, o, c, o, c}},
		"the same on a lossy path":  {lossModel{history: tally{1, 1000}, overflows: 2}, []lossy{{1, 100, true}}, []verdict{o}},
		"and on a nearly clean one": {lossModel{history: tally{1, 4000}, overflows: 2}, []lossy{{1, 100, true}}, []verdict{c}},
		"cuts that cure nothing":    {onePercent, []lossy{heavy, heavy, heavy, heavy, heavy}, []verdict{c, s, s, incurable, o}},
		"worse after those":         {lossModel{reductions: 3}, []lossy{heavy, {90, 100, false}}, []verdict{incurable, c}},
		"overflow is never usual":   {onePercent, []lossy{overflow, overflow, overflow, overflow}, []verdict{c, s, s, s}},
		"a cut that cured":          {onePercent, []lossy{heavy, none, heavy}, []verdict{c, o, c}},
		"a cut that may not have":   {onePercent, []lossy{heavy, {1, 100, false}, heavy}, []verdict{c, o, s}},
	} {
		for i, r := range tc.rounds {
			tc.model.take(r)
			if got := tc.model.judge(); got != tc.want[i] {
				t.Errorf("%s, round %d: got verdict %d, want %d", name, i, got, tc.want[i])
			}
		}
	}
}

func TestUsualLossIsLearntFromFramesThatMetNoQueue(t *testing.T) {
	var l lossModel
	for _, step := range []struct {
		name  string
		round lossy
		want  float64
	}{
		{"too few to go by", lossy{0, 150, false}, 0.01},
		{"an overflow", lossy{50, 300, true}, 0.01},
		{"enough with the first", lossy{0, 50, false}, 0.002},
		{"more", lossy{2, 250, false}, 0.005},
		{"all that is kept", lossy{38, 7550, false}, 40.5 / 8050},
		{"as many again", lossy{0, 8000, false}, 20.5 / 8050},
	} {
		l.take(step.round)
		l.judge()
		near(t, step.name, l.usual(), step.want)
	}
}

func TestLossIsForgottenWithTrafficAndWithRest(t *testing.T) {
	c := New()
	c.loss.take(lossy{lost: 800, frames: 800})
	within(t, "800 frames lost", c.Loss(), 0.62, 0.64)
	c.loss.take(lossy{frames: 555})
	within(t, "555 more arrived", c.Loss(), 0.31, 0.32)
	c.loss.history = tally{800, 8000}
	for range 23 {
		c.Rest()
	}
	within(t, "recent loss after rest", c.Loss(), 0.15, 0.16)
	within(t, "usual loss after rest", c.UsualLoss(), 0.048, 0.052)
}

func TestAtLeastIsACloseBoundOnThePoissonTail(t *testing.T) {
	for _, tc := range []struct{ n, mean, exact float64 }{{0, 3, 1}, {1, 0.01, 0.00995}, {6, 1, 0.000594}, {20, 10, 0.003454}} {
		within(t, "chance", atLeast(tc.n, tc.mean), tc.exact, 1.04*tc.exact)
	}
}
