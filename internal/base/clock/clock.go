// Package clock measures short times precisely on every system. On Windows,
// package time moves in ticks of up to 15.6 ms, which is longer than most round trips.
package clock

import (
	"context"
	"time"
)

// Stopwatch tells the time since it was started. It is safe for concurrent use.
type Stopwatch struct {
	started time.Time
	// counter is nil where package time is precise enough.
	counter func() (count int64)
	// first is the count at the start, and frequency the counts in a second.
	first, frequency int64
}

// Start returns a running Stopwatch.
func Start() Stopwatch { return start(systemCounter()) }

func start(counter func() int64, frequency int64) Stopwatch {
	now := time.Now()
	// Virtual time has no monotonic reading, and no counter follows it.
	if virtual := now == now.Round(0); virtual || counter == nil { //nolint:staticcheck // Equal ignores that reading.
		return Stopwatch{started: now}
	}
	return Stopwatch{counter: counter, first: counter(), frequency: frequency}
}

// Elapsed never runs backwards.
func (s *Stopwatch) Elapsed() time.Duration {
	if s.counter == nil {
		return time.Since(s.started)
	}
	// Whole seconds are taken apart, or the product would overflow within the hour.
	count := s.counter() - s.first
	return time.Duration(count/s.frequency)*time.Second + time.Duration(count%s.frequency)*time.Second/time.Duration(s.frequency)
}

// Sleep waits for d, and reports false if the context ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
