package weather

import "time"

// bottleneck is a queue that drops at its tail, or a policer.
type bottleneck struct {
	// waiting holds the packets that have yet to leave, and bytes is their sum.
	waiting []departure
	bytes   int
	// free is when the last of them leaves.
	free time.Duration

	// next is the first opportunity of the trace that is unused, and room what is left of the one before.
	trace      *Trace
	next, room int
	// debt is how far the policer's bucket is from full, as of charged.
	debt    float64
	charged time.Duration
}

type departure struct {
	at   time.Duration
	size int
}

// pass returns when a packet has left, or false if it is dropped.
func (b *bottleneck) pass(link *Link, now time.Duration, size int) (time.Duration, bool) {
	switch {
	case link.Rate == 0 && link.Trace == nil:
		return now, true
	case link.Policed:
		return now, b.police(link, now, size)
	}
	for len(b.waiting) > 0 && b.waiting[0].at <= now {
		b.bytes -= b.waiting[0].size
		b.waiting = b.waiting[1:]
	}
	if link.Buffer > 0 && b.bytes+size > link.Buffer {
		return 0, false
	}
	if link.Trace != nil {
		b.follow(link.Trace, now, size)
	} else {
		b.trace = nil
		b.free = max(b.free, now) + time.Duration(8*float64(size)/link.Rate*float64(time.Second))
	}
	b.waiting = append(b.waiting, departure{b.free, size})
	b.bytes += size
	return b.free, true
}

// follow spends a trace's opportunities on a packet. Those that found the queue empty are gone.
func (b *bottleneck) follow(trace *Trace, now time.Duration, size int) {
	if b.free < now || b.trace != trace {
		b.trace, b.next, b.room = trace, trace.before(max(now, b.free)), 0
	}
	for b.room < size {
		b.free = trace.at(b.next)
		b.next++
		b.room += opportunityBytes
	}
	b.room -= size
}

func (b *bottleneck) police(link *Link, now time.Duration, size int) bool {
	b.debt = max(0, b.debt-link.bits(b.charged, now)/8)
	b.charged = now
	if link.Buffer > 0 && b.debt+float64(size) > float64(link.Buffer) {
		return false
	}
	b.debt += float64(size)
	return true
}
