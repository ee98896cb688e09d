package holddown

import (
	"slices"
	"testing"
	"time"
)

// holds fails a timer n times, and returns the length of each hold in seconds.
func holds(t *Timer, p Policy, n int) (seconds []int) {
	for i := range n {
		now := time.Duration(i) * time.Hour
		t.Fail(now, p)
		seconds = append(seconds, int((t.Until()-now)/time.Second))
	}
	return seconds
}

func TestHoldsDoubleUpToTheMax(t *testing.T) {
	for policy, want := range map[Policy][]int{
		{First: time.Second, Max: 5 * time.Second}:              {1, 2, 4, 5, 5},
		{Free: 1, First: 2 * time.Second, Max: 8 * time.Second}: {0, 2, 4, 8, 8},
	} {
		if got := holds(new(Timer), policy, len(want)); !slices.Equal(got, want) {
			t.Errorf("%+v holds for %v s, want %v", policy, got, want)
		}
	}
}

func TestForgivingShortensTheNextHoldAndNotThisOne(t *testing.T) {
	policy := Policy{Free: 1, First: time.Second, Max: 8 * time.Second}
	for name, c := range map[string]struct {
		forgive func(*Timer)
		want    []int
	}{
		"three":         {func(t *Timer) { t.Forgive(3) }, []int{2, 4}},
		"more than all": {func(t *Timer) { t.Forgive(100) }, []int{0, 1}},
		"all":           {(*Timer).ForgiveAll, []int{0, 1}},
	} {
		var timer Timer
		holds(&timer, policy, 1000)
		until := timer.Until()
		c.forgive(&timer)
		if timer.Until() != until {
			t.Errorf("forgiving %s moved the end of the hold", name)
		}
		if got := holds(&timer, policy, 2); !slices.Equal(got, c.want) {
			t.Errorf("after forgiving %s, the holds are %v s, want %v", name, got, c.want)
		}
	}
}
