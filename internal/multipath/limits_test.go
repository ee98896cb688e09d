package multipath

import (
	"slices"
	"testing"

	"github.com/overlayd/overlayd/internal/drop"
)

func TestThePoolLendsNoMoreThanItsLimit(t *testing.T) {
	var pool Pool
	var last *Buffer
	for i := range maxBuffers {
		if last = pool.Get(); last == nil {
			t.Fatalf("buffer %d was refused", i+1)
		}
	}
	if pool.Get() != nil || pool.Lent() != maxBuffers {
		t.Errorf("%d buffers are lent", pool.Lent())
	}
	if pool.Put(last); pool.Get() == nil {
		t.Error("a buffer that came back was not lent again")
	}
}

func TestFlowsPastTheLimitShareQueues(t *testing.T) {
	s, own := NewSender(Config{}), map[*flow]bool{}
	const first = 1 << 32
	for i := range uint64(maxFlows) {
		own[s.flowOf(Traffic{Flow: first + i})] = true
	}
	shared := map[*flow]bool{}
	for i := range uint64(2 * overflowFlows) {
		shared[s.flowOf(Traffic{Flow: first + maxFlows + i})] = true
	}
	if len(own) != maxFlows || len(shared) != overflowFlows || len(s.flows) != maxFlows+overflowFlows || !own[s.flowOf(Traffic{Flow: first})] {
		t.Errorf("%d flows have their own queue, the rest share %d, and the table holds %d", len(own), len(shared), len(s.flows))
	}
}

func TestAFullQueueRefusesHeavyFlowsFirst(t *testing.T) {
	w := newWorld(t, Auto, 1, wire(100, 10*ms, 0))
	w.advanceSender()
	offer := func(count int, flow func(i int) uint64) (taken int) {
		before := w.sender.queued
		for i := range count {
			w.sender.Submit(w.now, Traffic{Flow: flow(i)}, w.pool.Get())
		}
		return w.sender.queued - before
	}
	const forHeavy = maxQueued * 7 / 8
	heavy := offer(forHeavy+1, func(int) uint64 { return 1 })
	light := offer(maxQueued-forHeavy+1, func(i int) uint64 { return uint64(2 + i) })
	if dropped := w.drops[drop.QueueFull].Load(); heavy != forHeavy || heavy+light != maxQueued || dropped != 2 {
		t.Errorf("%d packets of a heavy flow and %d of light ones wait, and %d were dropped", heavy, light, dropped)
	}
}

func TestFramesPastTheLimitAreSentButNotKept(t *testing.T) {
	w, out := newWorld(t, Auto, 1, wire(100, 10*ms, 0)), new(deafWire)
	for range maxRetained + 1 {
		w.sender.send(w.now, out, w.sender.paths[0], item{buffer: w.pool.Get(), queued: w.now})
	}
	if len(out.sent) != maxRetained+1 || w.pool.Lent() != maxRetained {
		t.Errorf("%d frames were sent, and %d kept", len(out.sent), w.pool.Lent())
	}
}

func TestAPacketIsRepairedOnlySoOftenAndSoLong(t *testing.T) {
	for age, want := range map[Time]int{0: maxTries, repairAge: maxTries, repairAge + 1: 1} {
		w, out := newWorld(t, Auto, 1, wire(100, 10*ms, 0)), new(deafWire)
		s, p := w.sender, w.sender.paths[0]
		s.repairs.push(item{buffer: w.pool.Get(), queued: w.now, ordered: true})
		for i := 0; s.repairs.len() > 0 && i < 10*maxTries; i++ {
			s.send(w.now, out, p, s.repairs.pop())
			s.repair(w.now+age, p.untrack().item, 1)
		}
		whole := slices.IndexFunc(out.sent, func(frame []byte) bool { h, _ := parseHeader(frame); return h.kind == kindSkip })
		if lost := w.drops[drop.Unrepaired].Load(); whole != want || len(out.sent) != 2*maxTries || lost != 1 {
			t.Errorf("at the age of %v: %d frames, the first %d with the packet, and %d counted as lost", age, len(out.sent), whole, lost)
		}
	}
}

func TestAReportForgetsItsOldestGap(t *testing.T) {
	for gaps, wantOldest := range map[uint32]bool{maxGaps: true, maxGaps + 1: false} {
		var a arrivals
		for i := range gaps {
			a.add(0, header{seq: 2 * (i + 1)}, 0)
		}
		r, ok := parseReport(a.appendReport(nil, 0, 0))
		if !ok || r.missing(1) != wantOldest || !r.missing(3) || !r.missing(2*gaps-1) {
			t.Errorf("the report of %d gaps is %+v", gaps, r)
		}
	}
}

func TestAPacketOvertakenByTooManyIsDropped(t *testing.T) {
	b := newBench()
	b.feed(0, header{number: 1 + orderWindow}, "newest")
	b.feed(0, header{number: 1}, "too old")
	b.feed(0, header{number: 2}, "oldest")
	if want := []string{"newest", "oldest"}; !slices.Equal(b.got, want) {
		t.Errorf("got %q, want %q", b.got, want)
	}
}
