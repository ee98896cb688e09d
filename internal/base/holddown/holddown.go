// Package holddown keeps something that fails again and again out of use, for
// twice as long each time. Times are since any fixed start.
package holddown

import "time"

// Policy says how long each failure of a run is held against its cause.
type Policy struct {
	// Free failures cost nothing. The next costs First, and the cost then doubles up to Max.
	Free       int
	First, Max time.Duration
}

func (p Policy) hold(failures int) time.Duration {
	if failures <= p.Free {
		return 0
	}
	return min(p.First<<(failures-p.Free-1), p.Max)
}

// Timer counts a run of failures. The zero Timer has seen none.
type Timer struct {
	// failures stops rising once the hold is at its longest.
	failures int
	until    time.Duration
}

// Fail counts a failure, and starts its hold.
func (t *Timer) Fail(now time.Duration, p Policy) {
	if p.hold(t.failures) < p.Max {
		t.failures++
	}
	t.until = now + p.hold(t.failures)
}

// Forgive takes n failures off the count. A hold that has begun runs on.
func (t *Timer) Forgive(n int) { t.failures = max(t.failures-n, 0) }

// ForgiveAll is Forgive for the whole run.
func (t *Timer) ForgiveAll() { t.failures = 0 }

// Until is when the latest hold ends.
func (t *Timer) Until() time.Duration { return t.until }
