package multipath

import (
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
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

func TestGreedyTunnelsLeaveBuffersForAnother(t *testing.T) {
	for name, greedy := range map[string]func(t *testing.T, w *world, config Config){
		"to members that are off": func(t *testing.T, w *world, config Config) {
			s := NewSender(config)
			t.Cleanup(s.Close)
			submit(w, s, maxStalled+1)
		},
		"with many flows over a full path": func(t *testing.T, w *world, config Config) {
			s := NewSender(config)
			t.Cleanup(s.Close)
			s.stalled = false
			submit(w, s, maxQueued)
		},
		"that wait for a missing packet": func(t *testing.T, w *world, config Config) {
			r := NewReceiver(config)
			t.Cleanup(r.Close)
			for i := range uint32(maxHeld) {
				r.order.hold(Never-1, uint64(2+i), uint64(1+i), Delivery{Data: []byte{1}})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, Auto, 1, wire(20, 20*ms, 0))
			for range 44 {
				greedy(t, w, Config{Pool: &w.pool, Drops: new(drop.Counters), Rand: w.rand})
			}
			ping, flow := w.echo(), w.bulk()
			w.run(2 * time.Second)
			if rate := w.rates(3*time.Second, flow)[0]; rate < 18 || ping.wrong() > 0 {
				t.Errorf("%.1f Mbit/s of 20, and %d pings lost, with %d buffers lent", rate, ping.wrong(), w.pool.Lent())
			}
		})
	}
}

// submit sends a packet for each of so many flows.
func submit(w *world, s *Sender, flows int) {
	for flow := range uint64(flows) {
		if b := w.pool.Get(); b != nil {
			s.Submit(w.now, Traffic{Flow: flow}, b)
		}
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
	submit := func(count int, flow func(i int) uint64) (taken int) {
		before := w.sender.queued
		for i := range count {
			w.sender.Submit(w.now, Traffic{Flow: flow(i)}, w.pool.Get())
		}
		return w.sender.queued - before
	}
	const forHeavy = maxQueued * 7 / 8
	heavy := submit(forHeavy+1, func(int) uint64 { return 1 })
	light := submit(maxQueued-forHeavy+1, func(i int) uint64 { return uint64(2 + i) })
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

func TestAnAckForgetsItsOldestGap(t *testing.T) {
	for gaps, wantOldest := range map[uint32]bool{maxGaps: true, maxGaps + 1: false} {
		var a arrivals
		for i := range gaps {
			a.add(0, header{seq: 2 * (i + 1)}, 0)
		}
		r, ok := parseAck(a.appendAck(nil, 0, 0))
		if !ok || r.missing(1) != wantOldest || !r.missing(3) || !r.missing(2*gaps-1) {
			t.Errorf("the ack of %d gaps is %+v", gaps, r)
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
