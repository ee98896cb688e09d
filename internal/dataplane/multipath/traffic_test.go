package multipath

import (
	"math"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/overlay"
)

const (
	tcpAckSize = 52
	// maxCubicWindow is what Linux's send buffer of 4 MB allows.
	maxCubicWindow = 3000
)

// cubic is a transport that sends as fast as CUBIC allows, and takes any gap for
// a loss. It acks every other packet, with the number of gaps so far.
type cubic struct {
	w                      *world
	send, reply            func(payload)
	next, expected, acked  uint64
	gaps, gapsSeen         uint64
	recover                uint64
	window, ceiling        float64
	cut, lastAck, timeout  Time
	delivered, cuts, early int
}

// bulk starts a CUBIC flow through the tunnel, and download one the other way.
func (w *world) bulk() *cubic     { return w.bulkBetween(w.end, w.far) }
func (w *world) download() *cubic { return w.bulkBetween(w.far, w.end) }

func (w *world) bulkBetween(from, to *end) *cubic {
	c := &cubic{w: w, window: 10, timeout: time.Second}
	c.send = from.source(Traffic{Stream: true}, packet.MTU, c.arrive)
	c.reply = to.source(Traffic{Expendable: true}, tcpAckSize, c.ack)
	c.watch()
	return c
}

// rival starts a CUBIC flow outside the tunnel, over a cable. It stands for a tunnel that only encrypts, too.
func (w *world) rival(over *cable) *cubic {
	c := &cubic{w: w, window: 10, timeout: time.Second}
	c.send = func(p payload) {
		if at, ok := over.there.Send(w.now, congestion.FrameBytes); ok {
			w.at(at, func() { c.arrive(p) })
		}
	}
	var last Time
	c.reply = func(p payload) {
		if at, ok := over.back.Send(w.now, tcpAckSize+overhead); ok {
			// Without some noise, a queue that drops at its tail always picks on the same flow.
			last = max(last, at+Time(w.rand.Int64N(int64(ms/2))))
			w.at(last, func() { c.ack(p) })
		}
	}
	c.watch()
	return c
}

// watch starts the flow, and restarts it after a timeout.
func (c *cubic) watch() {
	if c.w.now-c.lastAck >= c.timeout {
		c.acked, c.lastAck = c.next, c.w.now
		c.fill()
	}
	c.w.after(c.timeout/4, c.watch)
}

func (c *cubic) arrive(p payload) {
	c.delivered++
	if p.seq < c.expected {
		c.early++
		return
	}
	gap := p.seq > c.expected
	if gap {
		c.gaps++
	}
	c.expected = p.seq + 1
	if gap || p.seq%2 == 1 || c.window < 8 {
		c.reply(payload{p.seq, c.gaps})
	}
}

func (c *cubic) ack(p payload) {
	if p.seq < c.acked {
		return
	}
	packets, gap := float64(p.seq+1-c.acked), p.extra > c.gapsSeen
	c.acked, c.lastAck, c.gapsSeen = p.seq+1, c.w.now, p.extra
	switch {
	case gap && p.seq >= c.recover:
		c.ceiling, c.cut, c.recover = c.window, c.w.now, c.next
		c.window = max(2, c.window*0.7)
		c.cuts++
	case c.cuts == 0:
		c.window += packets
	case p.seq >= c.recover:
		past := (c.w.now - c.cut).Seconds() - math.Cbrt(c.ceiling*0.3/0.4)
		c.window += packets * max(0.53, min(c.ceiling+0.4*past*past*past-c.window, c.window/2)) / c.window
	}
	c.window = min(c.window, maxCubicWindow)
	c.fill()
}

func (c *cubic) fill() {
	for float64(c.next-c.acked) < c.window {
		c.next++
		c.send(payload{seq: c.next - 1})
	}
}

// rates runs the world, and returns what each flow got in Mbit/s on the wire.
func (w *world) rates(d Time, flows ...*cubic) []float64 {
	for _, c := range flows {
		c.delivered = 0
	}
	w.run(d)
	var rates []float64
	for _, c := range flows {
		rates = append(rates, float64(c.delivered)*congestion.FrameBytes*8/d.Seconds()/mbit)
	}
	return rates
}

// pinger sends packets at a steady rate.
type pinger struct {
	w                  *world
	sent, delays       []Time
	arrivals           map[uint64]int
	worst, pause, last Time
}

// echo measures whole round trips, ten times a second.
func (w *world) echo() *pinger {
	return w.pace(100*ms, func(arrive func(payload)) func(payload) {
		return w.source(Traffic{}, 84, w.far.source(Traffic{}, 84, arrive))
	})
}

// ping sends a small packet every 10 ms.
func (w *world) ping(class overlay.Class) *pinger { return w.stream(class, 84, 10*ms) }

func (w *world) stream(class overlay.Class, size int, every Time) *pinger {
	return w.pace(every, func(arrive func(payload)) func(payload) { return w.source(Traffic{Class: class}, size, arrive) })
}

func (w *world) pace(every Time, connect func(arrive func(payload)) (send func(payload))) *pinger {
	p := &pinger{w: w, arrivals: map[uint64]int{}, last: w.now}
	send := connect(func(got payload) {
		p.arrivals[got.seq]++
		p.delays = append(p.delays, w.now-p.sent[got.seq])
		p.worst, p.pause, p.last = max(p.worst, w.now-p.sent[got.seq]), max(p.pause, w.now-p.last), w.now
	})
	var tick func()
	tick = func() {
		p.sent = append(p.sent, w.now)
		send(payload{seq: uint64(len(p.sent) - 1)})
		w.after(every, tick)
	}
	tick()
	return p
}

// slow is the 95th percentile of the delays.
func (p *pinger) slow() Time {
	if len(p.delays) == 0 {
		return Never
	}
	return slices.Sorted(slices.Values(p.delays))[len(p.delays)*95/100].Round(ms)
}

// wrong counts the packets, but for those of the last second, that did not arrive exactly once.
func (p *pinger) wrong() (n int) {
	for seq, sent := range p.sent {
		if sent < p.w.now-time.Second && p.arrivals[uint64(seq)] != 1 {
			n++
		}
	}
	return n
}
