package weather

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// opportunityBytes is what one line of a trace delivers: a full Ethernet frame.
const opportunityBytes = 1514

// Trace is a capacity that moves, as the times at which a packet may leave. It repeats after the last.
type Trace struct {
	times []time.Duration
}

// ParseTrace reads the format of Mahimahi (Netravali et al., 2015): a time in
// milliseconds on each line, in order, for each packet that the link could deliver.
func ParseTrace(text string) (*Trace, error) {
	trace, line := new(Trace), 0
	for field := range strings.Lines(strings.TrimPrefix(text, "\ufeff")) {
		line++
		if field = strings.TrimSpace(field); field == "" {
			continue
		}
		millis, err := strconv.ParseUint(field, 10, 31)
		if err != nil {
			return nil, fmt.Errorf("line %d: %.20q is not a whole number of milliseconds", line, field)
		}
		at := time.Duration(millis) * time.Millisecond
		if len(trace.times) > 0 && at < trace.length() {
			return nil, fmt.Errorf("line %d: %d is earlier than the line before", line, millis)
		}
		trace.times = append(trace.times, at)
	}
	if len(trace.times) == 0 || trace.length() == 0 {
		return nil, errors.New("the trace has no time after 0")
	}
	return trace, nil
}

// RandomTrace makes up a minute of a cellular link. Its capacity wanders around a
// rate in bit/s, mostly within a factor of three, and now and then it stops.
func RandomTrace(rate float64, seed uint64) *Trace {
	const (
		length = time.Minute
		// The logarithm of the capacity has this deviation, and forgets its past over memory.
		deviation = 0.6
		memory    = 1500 * time.Millisecond
		// Stops come this far apart and last this long, on average.
		stopEvery, stopLasts = 8 * time.Second, 150 * time.Millisecond
	)
	random, trace := rand.New(rand.NewPCG(seed, 1)), new(Trace)
	pull := float64(time.Millisecond) / float64(memory)
	level, packets := 0.0, 0.0
	for at := time.Duration(0); at < length; at += time.Millisecond {
		if random.Int64N(stopEvery.Milliseconds()) == 0 {
			at += time.Duration(random.ExpFloat64() * float64(stopLasts))
		}
		level += deviation*math.Sqrt(2*pull)*random.NormFloat64() - pull*level
		packets += rate / 8 / opportunityBytes * time.Millisecond.Seconds() * math.Exp(level) * random.ExpFloat64()
		for ; packets >= 1; packets-- {
			trace.times = append(trace.times, min(at, length))
		}
	}
	trace.times = append(trace.times, length)
	return trace
}

func (t *Trace) length() time.Duration { return t.times[len(t.times)-1] }

// at is the time of an opportunity, counting from the first.
func (t *Trace) at(i int) time.Duration {
	return time.Duration(i/len(t.times))*t.length() + t.times[i%len(t.times)]
}

// before counts the opportunities that come before a time.
func (t *Trace) before(at time.Duration) int {
	last := max(at-1, 0)
	i, _ := slices.BinarySearch(t.times, at-last.Truncate(t.length()))
	return int(last/t.length())*len(t.times) + i
}
