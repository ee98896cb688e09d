package probe

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/transport/internal/wire"
)

// Figures is what is known of a link. The fields are as in transport.Stats.
type Figures struct {
	RTT, Queue     time.Duration
	Loss           float64
	Capacity, Load float64
	PacketSize     int
	Suspect        bool
}

// farFrom reports whether the difference could matter to a choice of path.
func (f Figures) farFrom(g Figures) bool {
	return f.Suspect != g.Suspect || f.PacketSize != g.PacketSize ||
		apart(f.RTT, g.RTT, time.Millisecond, 0.1) ||
		apart(f.Queue, g.Queue, 5*time.Millisecond, 0.3) ||
		apart(f.Loss, g.Loss, 0.005, 0.25) ||
		apart(f.Capacity, g.Capacity, 0, 0.1) ||
		apart(f.Load, g.Load, minLoad, 0.15)
}

// apart reports whether a and b differ by more than floor, and by more than a share of the larger.
func apart[T time.Duration | float64](a, b, floor T, share float64) bool {
	gap := max(a, b) - min(a, b)
	return gap > floor && float64(gap) > share*float64(max(a, b))
}

const (
	// The least round trip is taken over one to two windows. They are long
	// while the link is loaded, or its own queue would pass for distance.
	lightWindow  = 2 * time.Second
	loadedWindow = 60 * time.Second
	// minQueue is the least delay that is taken for a queue.
	minQueue = 2 * time.Millisecond
)

// delaySample is a round trip, with the way there by the two clocks, which have an unknown offset.
type delaySample struct {
	rtt   time.Duration
	there uint32
}

// delayMeter measures the round trip, and how much of it is queue.
type delayMeter struct {
	smoothed, variation time.Duration
	last                delaySample
	lastAt              Time
	// least holds the best samples of this window and of the one before.
	least       [2]delaySample
	windowStart Time
	steady      steadyRTT
}

func newDelayMeter(guess time.Duration) delayMeter {
	return delayMeter{
		smoothed: guess, variation: guess / 2,
		least: [2]delaySample{{rtt: guess}, {rtt: guess}}, steady: steadyRTT{value: guess},
	}
}

func (d *delayMeter) sample(now Time, rtt time.Duration, there uint32, loaded bool) {
	s, window := delaySample{rtt, there}, lightWindow
	if loaded {
		window = loadedWindow
	}
	d.steady.sample(now, rtt, window)
	switch {
	case d.lastAt == 0:
		d.least, d.windowStart, d.smoothed = [2]delaySample{s, s}, now, rtt
	case now-d.windowStart > window:
		d.least, d.windowStart = [2]delaySample{s, d.least[0]}, now
	case rtt <= d.least[0].rtt:
		d.least[0] = s
	}
	if now-d.lastAt > lightWindow {
		// One slow answer after a pause says little about a queue, and an old queue is gone.
		d.smoothed = d.base()
	}
	d.variation += ((rtt - d.smoothed).Abs() - d.variation) / 8
	d.smoothed += (rtt - d.smoothed) / 4
	d.last, d.lastAt = s, now
}

func (d *delayMeter) best() delaySample {
	if d.least[1].rtt < d.least[0].rtt {
		return d.least[1]
	}
	return d.least[0]
}

func (d *delayMeter) base() time.Duration { return d.best().rtt }

// queue is no more than the last sample shows, so it is gone as soon as the queue is.
func (d *delayMeter) queue() time.Duration { return max(min(d.smoothed, d.last.rtt)-d.base(), 0) }

// timeout is how long an answer may take.
func (d *delayMeter) timeout() time.Duration { return d.smoothed + 4*d.variation }

func (d *delayMeter) queueStands() bool { return d.queue() > max(minQueue, d.base()/16) }

// forwardQueueStands reports whether the queue is mostly on the way to the peer.
func (d *delayMeter) forwardQueueStands() bool {
	there := time.Duration(int32(d.last.there-d.best().there)) * time.Microsecond
	return d.queueStands() && there > (d.last.rtt-d.base())/2
}

const (
	// Losses fade over lossMemory, but at least minLossSamples packets are always weighed.
	lossMemory     = 2 * time.Second
	minLossSamples = 100
	// falseAlarm is the accepted chance that loss alone explains a run of unanswered probes.
	falseAlarm           = 1e-6
	minProbes, maxProbes = 3, 40
)

// ratio is a fading count of packets sent and lost.
type ratio struct {
	sent, lost float64
	at         Time
}

// add takes a negative loss when packets that were overtaken turn up.
func (r *ratio) add(now Time, sent, lost int32) {
	if r.sent > minLossSamples {
		keep := max(math.Exp(-float64(now-r.at)/float64(lossMemory)), minLossSamples/r.sent)
		r.sent, r.lost = r.sent*keep, r.lost*keep
	}
	r.sent += float64(max(sent, 0))
	r.lost, r.at = min(max(r.lost+float64(lost), 0), r.sent), now
}

func (r *ratio) share() float64 { return r.lost / max(r.sent, 1) }

// pessimistic is the share if the next packet were lost too.
func (r *ratio) pessimistic() float64 { return (r.lost + 0.5) / (r.sent + 1) }

// lossMeter compares sequence numbers with counts of arrivals.
type lossMeter struct {
	// random leaves out what full queues dropped; out and in count everything.
	random, out, in ratio
	received        wire.Receipt
	// told is the share of random losses, as reported.
	told float64
	// doubted, unless zero, is since when more packets have been missing than told explains.
	doubted Time
}

// sample takes the packets sent and arrived since the previous receipt, and
// this end's own receipt. It reports whether any were lost, in either direction.
func (m *lossMeter) sample(now Time, sent, arrived int32, own wire.Receipt, outage, queued bool) bool {
	due, came := int32(own.Highest-m.received.Highest), int32(own.Packets-m.received.Packets)
	m.received = own
	if !outage {
		m.out.add(now, sent, sent-arrived)
		m.in.add(now, due, due-came)
		if !queued || sent < arrived {
			m.random.add(now, sent, sent-arrived)
		}
	}
	return sent > arrived || due > came
}

// settle brings told up to date. With traffic there are samples enough to follow every move.
// Without, a rise must outlast the jitter, since the missing packets may only have been overtaken.
func (m *lossMeter) settle(now Time, traffic bool, jitter time.Duration) {
	switch steady := steadyLoss(m.told, m.random); {
	case traffic:
		m.told, m.doubted = m.random.share(), 0
	case steady <= m.told || m.doubted != 0 && now-m.doubted > jitter:
		m.told, m.doubted = steady, 0
	case m.doubted == 0:
		m.doubted = now
	}
}

// forget drops losses that have turned out to have another cause.
func (m *lossMeter) forget() { m.random.lost, m.out.lost = 0, 0 }

// probesNeeded is how many probes in a row cannot all have been lost by chance.
func (m *lossMeter) probesNeeded() int {
	either := 1 - (1-m.out.pessimistic())*(1-m.in.pessimistic())
	return int(min(max(math.Round(math.Log(falseAlarm)/math.Log(either)), minProbes), maxProbes))
}

const (
	rateWindow = 200 * time.Millisecond
	// minLoad, in bit/s, is the least traffic that is taken to be able to fill a link.
	minLoad = 250e3
	// probeLoad is well above what probes alone amount to.
	probeLoad = 80e3
	// capacityMemory is how long a capacity stands without being seen again.
	capacityMemory = 5 * time.Minute
)

// rateMeter measures what is sent, and what the link delivers when it is full.
type rateMeter struct {
	load      float64
	loadSince Time
	loadBytes uint64

	// arriving is what the peer received in the last window.
	arriving   float64
	capacity   float64
	capacityAt Time
	// first is the receipt that opened this window; full is set if a queue has stood ever since.
	first wire.Probe
	full  bool
}

func (r *rateMeter) loaded() bool { return r.load >= minLoad }

func (r *rateMeter) sent(now Time, bytes uint64) {
	if elapsed := now - r.loadSince; elapsed >= rateWindow {
		r.load = 8 * float64(bytes-r.loadBytes) / elapsed.Seconds()
		r.loadSince, r.loadBytes = now, bytes
	}
}

func (r *rateMeter) delivered(now Time, probe wire.Probe, queued bool) {
	r.full = r.full && queued
	elapsed := time.Duration(probe.Clock-r.first.Clock) * time.Microsecond
	if elapsed < rateWindow {
		return
	}
	r.arriving = 8 * float64(probe.Bytes-r.first.Bytes) / elapsed.Seconds()
	switch rate := r.arriving; {
	case r.full && rate >= minLoad && elapsed < 4*rateWindow:
		if r.capacity == 0 || rate > r.capacity {
			r.capacity = rate
		}
		r.capacity += (rate - r.capacity) / 4
		r.capacityAt = now
	case rate > r.capacity*1.1 || now-r.capacityAt > capacityMemory:
		r.capacity = 0
	}
	r.first, r.full = probe, queued
}
