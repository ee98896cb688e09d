package multipath

import (
	"container/heap"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/testkit/weather"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	ms   = time.Millisecond
	mbit = 1e6
	// kept is as much of a frame as cables copy: its header, and a payload.
	kept = headerSize + 18
)

// world is the two ends of a tunnel, joined by cables, in virtual time. Its own
// sender, drops and so on are those of the near end, where flows start.
type world struct {
	*end
	far *end

	t      testing.TB
	now    Time
	events events
	rand   *rand.Rand
	cables []*cable
	sinks  []func(payload)
	frame  [headerSize + packet.MTU]byte
}

// cable is one path. Several may share a channel, and so a bottleneck.
type cable struct {
	there, back *weather.Channel
	// silent drops everything, and doubted is the verdict of the link's probes.
	silent, doubted bool
	// cost and share are what routing says of it.
	cost  routing.Cost
	share float64
	// bytes counts what was sent towards the far end, and ackBytes the acks that it sent back.
	bytes, ackBytes int
}

// wire is a steady cable with a buffer of 100 ms.
func wire(rate float64, rtt Time, loss float64) *cable {
	return bothWays(weather.Link{Rate: rate * mbit, Delay: rtt / 2, Loss: loss, Buffer: bytesIn(rate, 100*ms)})
}

func bytesIn(rate float64, d Time) int { return int(rate * mbit / 8 * d.Seconds()) }

func bothWays(link weather.Link) *cable { return uneven(link, link) }

func uneven(there, back weather.Link) *cable {
	return &cable{there: weather.NewChannel(there, 0), back: weather.NewChannel(back, 0)}
}

func newWorld(t testing.TB, mode Mode, seed uint64, cables ...*cable) *world {
	w := &world{t: t, rand: rand.New(rand.NewPCG(seed, 1)), cables: cables, now: time.Second}
	seeded := map[*weather.Channel]bool{}
	for _, c := range cables {
		for _, channel := range []*weather.Channel{c.there, c.back} {
			if !seeded[channel] {
				*channel, seeded[channel] = *weather.NewChannel(channel.Link, w.rand.Uint64()), true
			}
		}
	}
	if !slices.ContainsFunc(cables, func(c *cable) bool { return c.share > 0 }) {
		cables[0].share = 1
	}
	w.end, w.far = w.newEnd(mode), w.newEnd(mode)
	w.route()
	return w
}

func (w *world) route() {
	route := routing.Route{To: 2}
	for i, c := range w.cables {
		route.Paths = append(route.Paths, routing.Path{
			Hops: []routing.Hop{{Link: overlay.LinkID(i + 1), To: 2}}, Share: c.share, Cost: c.cost + routing.Cost(c.there.Delay.Microseconds()),
		})
	}
	for _, e := range []*end{w.end, w.far} {
		e.sender.SetRoute(e.clock(), route, func(overlay.LinkID) overlay.NodeID { return 2 })
	}
}

func (w *world) at(when Time, f func()) {
	w.events.count++
	w.events.push(event{at: when, order: w.events.count, run: f})
}

func (w *world) after(d Time, f func()) { w.at(w.now+d, f) }

func (w *world) run(d Time) {
	until := w.now + d
	for len(w.events.all) > 0 && w.events.all[0].at <= until {
		e := w.events.pop()
		w.now = e.at
		e.run()
	}
	w.now = until
}

// end is one host's half of the tunnel, and its Wire.
type end struct {
	w              *world
	pool           Pool
	drops          drop.Counters
	sender         *Sender
	receiver       *Receiver
	sendAt, recvAt Time
	// tick, unless zero, is how seldom its clock moves and its timers fire.
	tick Time
}

func (w *world) newEnd(mode Mode) *end {
	e := &end{w: w}
	config := Config{Mode: mode, Pool: &e.pool, Drops: &e.drops, Rand: w.rand}
	e.sender, e.receiver = NewSender(config), NewReceiver(config)
	w.t.Cleanup(func() {
		e.sender.Close()
		e.receiver.Close()
		if lent := e.pool.Lent(); lent != 0 {
			w.t.Errorf("%d buffers were not returned", lent)
		}
	})
	return e
}

func (e *end) clock() Time { return e.w.now.Truncate(e.tick) }

func (e *end) wake(at *Time, deadline Time, f func()) {
	if deadline < e.clock() {
		e.w.t.Fatalf("a deadline of %v is in the past at %v", deadline, e.clock())
	}
	if deadline == Never {
		return
	}
	if e.tick > 0 {
		deadline = max((deadline + e.tick - 1).Truncate(e.tick), e.w.now)
	}
	if *at <= e.w.now || deadline < *at {
		*at = deadline
		e.w.at(deadline, func() {
			if *at == deadline {
				f()
			}
		})
	}
}

func (e *end) advanceSender() { e.wake(&e.sendAt, e.sender.Advance(e.clock(), e), e.advanceSender) }

func (e *end) advanceReceiver() {
	e.wake(&e.recvAt, e.receiver.Advance(e.clock(), e, func(ready []Delivery) {
		for _, d := range ready {
			e.w.sinks[binary.BigEndian.Uint16(d.Data)](payload{binary.BigEndian.Uint64(d.Data[2:]), binary.BigEndian.Uint64(d.Data[10:])})
		}
	}), e.advanceReceiver)
}

// payload is what a packet of a test's flow says.
type payload struct{ seq, extra uint64 }

// source returns a function that submits a flow's packets, which come out at sink.
func (e *end) source(traffic Traffic, size int, sink func(payload)) func(payload) {
	id := len(e.w.sinks)
	e.w.sinks = append(e.w.sinks, sink)
	traffic.Flow = e.w.rand.Uint64()
	return func(p payload) {
		b := e.pool.Get()
		binary.BigEndian.PutUint16(b.Room(), uint16(id))
		binary.BigEndian.PutUint64(b.Room()[2:], p.seq)
		binary.BigEndian.PutUint64(b.Room()[10:], p.extra)
		b.Filled(size, false)
		e.sender.Submit(e.clock(), traffic, b)
		e.advanceSender()
	}
}

func (*end) Ready() bool                       { return true }
func (e *end) Usable(link overlay.LinkID) bool { return !e.w.cables[link-1].doubted }

var anyHeader = overlay.NewHeader(nil, 1, 2, 0)

func (e *end) Send(way *Way, _ overlay.Class, plaintext []byte) {
	w, link, length, size := e.w, way.First, len(plaintext), len(plaintext)-headerSize+overhead
	c := w.cables[link-1]
	channel, to := c.back, w.end
	if e == w.end {
		channel, to = c.there, w.far
		c.bytes += length
	} else if IsAck(plaintext) {
		c.ackBytes += size
	}
	arrives, ok := channel.Send(w.now, size)
	if !ok || c.silent {
		return
	}
	if IsAck(plaintext) {
		frame := slices.Clone(plaintext)
		w.at(arrives, func() {
			to.sender.Ack(to.clock(), frame)
			to.advanceSender()
		})
		return
	}
	var start [kept]byte
	copy(start[:], plaintext)
	w.at(arrives, func() {
		copy(w.frame[:], start[:])
		to.receiver.Frame(to.clock(), link, anyHeader, w.frame[:length])
		to.advanceReceiver()
	})
}

type event struct {
	at    Time
	order int
	run   func()
}

type events struct {
	all   []event
	count int
}

func (e *events) Len() int      { return len(e.all) }
func (e *events) Swap(i, j int) { e.all[i], e.all[j] = e.all[j], e.all[i] }
func (e *events) Push(any)      {}
func (e *events) Pop() any      { return nil }

func (e *events) Less(i, j int) bool {
	a, b := &e.all[i], &e.all[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

// push and pop go round heap's own, which allocate.
func (e *events) push(v event) {
	e.all = append(e.all, v)
	heap.Fix(e, len(e.all)-1)
}

func (e *events) pop() event {
	first, last := e.all[0], len(e.all)-1
	e.all[0], e.all = e.all[last], e.all[:last]
	heap.Fix(e, 0)
	return first
}
