package congestion

import (
	"math/rand/v2"
	"testing"
	"time"
)

const (
	ms    = time.Millisecond
	start = time.Second
)

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func within[T float64 | Time](t *testing.T, what string, got, low, high T) {
	t.Helper()
	if ok := low <= got && got <= high; !ok {
		t.Errorf("%s: got %v, want %v to %v", what, got, low, high)
	}
}

// near allows for rounding.
func near[T float64 | Time](t *testing.T, what string, got, want T) {
	t.Helper()
	within(t, what, got, want-want/10000, want+want/10000)
}

// ackOf is the ack, at now, of one frame that took so long each way.
func ackOf(position uint64, now, there, back Time) Ack {
	sent := now - back - there
	return Ack{Position: position, OldestSent: sent, NewestSent: sent, Arrived: uint32((now - back).Microseconds())}
}

// cruising has measured a path of 1 MB/s by the start, with frames of 1000 bytes.
func cruising(rtt Time) *Controller {
	c := New()
	c.state, c.window, c.frame, c.drainAt, c.rate = Cruise, 46e3, 1000, time.Hour, deliveryRate{1e6, 1e6}
	c.rtt.sample(start, rtt, 0)
	return &c
}

// lowestIs raises the recent lowest round trip, and leaves the one of long ago.
func lowestIs(c *Controller, rtt Time) {
	c.rtt.recent, c.rtt.found = lowest{current: rtt, previous: rtt}, rtt
}

// bottleneck is a link with a drop-tail buffer, and a sender that always has more, on virtual time.
type bottleneck struct {
	rate, loss                float64
	rtt, buffer, jitter, tick Time

	c          Controller
	rand       *rand.Rand
	now, empty Time
	flight     []passage
}

type passage struct {
	position             uint64
	sent, arrived, acked Time
	lost                 bool
}

// outcome is the share of the link that was used, the share of frames that overflowed, and the mean queue.
type outcome struct {
	used, dropped float64
	queue         Time
}

func (b *bottleneck) run(d Time) outcome {
	if b.rand == nil {
		b.c, b.rand = New(), rand.New(rand.NewPCG(1, 2))
	}
	var passed, dropped float64
	var queued Time
	for end := b.now + d; b.now < end; b.now += ms / 2 {
		clock := b.now.Truncate(b.tick)
		b.deliver(clock)
		for b.c.Advance(clock); b.c.Open(); {
			p := passage{position: b.c.Sent(clock, FrameBytes), sent: clock, lost: true}
			if wait := max(b.empty-b.now, 0); wait > b.buffer {
				dropped++
			} else {
				passed, queued, b.empty = passed+1, queued+wait, b.now+wait+seconds(FrameBytes/b.rate)
				p.lost = b.rand.Float64() < b.loss
			}
			p.arrived = b.empty + b.rtt/2
			if b.jitter > 0 { // A radio waits for its turn.
				p.arrived = p.arrived.Truncate(b.jitter) + b.jitter
			}
			p.acked = p.arrived + b.rtt/2
			b.flight = append(b.flight, p)
		}
		b.c.Limited()
	}
	return outcome{passed * FrameBytes / b.rate / d.Seconds(), dropped / (passed + dropped), Time(float64(queued) / passed)}
}

// deliver acks each frame that is due, with the lost ones before it. If the last
// in flight was lost, that is reported too, as a probe of the path would find.
func (b *bottleneck) deliver(clock Time) {
	for i := 0; i < len(b.flight) && b.flight[i].acked <= b.now; i++ {
		if p := b.flight[i]; !p.lost || i == len(b.flight)-1 {
			for _, settled := range b.flight[:i+1] {
				b.c.Settled(settled.sent, FrameBytes, settled.lost)
			}
			b.c.Acked(clock, Ack{Position: p.position, OldestSent: b.flight[0].sent, NewestSent: p.sent, Arrived: uint32(p.arrived.Microseconds())})
			b.flight, i = b.flight[i+1:], -1
		}
	}
}
