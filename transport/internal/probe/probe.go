// Package probe watches over one link: whether it works, how good it is, and
// how large a packet it carries. A Prober is a pure state machine. Events and
// the time go in; what to send and the next deadline come out.
//
// Every probe carries a receipt for the packets that its sender has received.
// A receipt that has grown proves that the link works both ways, so it takes
// only one packet in each direction to show life, however full the queues are.
//
// While frames flow, each end asks every 20 ms, or twice in a longer round trip.
// A few asks trail behind the traffic, and then the two ends share one exchange
// every 25 s. A link with no frames is judged slowly, since a false alarm would
// be told to the whole mesh.
package probe

import (
	"errors"
	"math"
	"time"

	"github.com/overlayd/overlayd/transport/internal/wire"
)

// Time is the time since any fixed start. It never runs backwards.
type Time = time.Duration

const (
	askInterval = 20 * time.Millisecond
	// trafficDelay keeps the ask out of the way of the frame that caused it, and of the reply.
	trafficDelay   = 5 * time.Millisecond
	silentInterval = 50 * time.Millisecond
	heldInterval   = 200 * time.Millisecond
	// idleInterval is below the 30 s for which NATs keep a mapping. The end
	// that asked last waits idleYield longer, so the two take turns. Asks that
	// cross would cross again for ever, so one end always waits idleLag longer.
	idleInterval = 25 * time.Second
	idleYield    = 2 * time.Second
	idleLag      = idleYield / 2

	// firstBurst is enough asks to tell a bad link from a good one. A lossy link
	// is left idle, and would never be seen to mend; so at each exchange it gets
	// mendBurst, which the first loss cuts short.
	firstBurst = 24
	mendBurst  = 300
	lossyShare = 0.08
	// trailAfter is how many asks traffic must cause for more to trail behind it.
	trailAfter = 4

	// A silent link is given up after giveUpAfter or giveUpRounds round trips,
	// and giveUpAsks asks: time in which this end did not run counts for nothing.
	giveUpAfter  = 2500 * time.Millisecond
	giveUpRounds = 10
	giveUpAsks   = 40

	// askHistory is how many asks may be awaiting their answers.
	askHistory = 64
)

// trail holds the gaps between the asks that follow traffic. They catch a link
// that fails just as its users fall quiet to wait for each other.
var trail = [...]Time{60 * time.Millisecond, 240 * time.Millisecond, 700 * time.Millisecond, 2 * time.Second}

// The reasons to give a link up.
var (
	ErrSilent   = errors.New("the link went silent")
	ErrTooSmall = errors.New("the path no longer carries packets of the size that the link needs")
)

// Config is what a Prober starts with.
type Config struct {
	// RTT is a first guess, from the handshake.
	RTT time.Duration
	// MinSilence is the shortest silence that counts.
	MinSilence time.Duration
	// MinSize is the packet size that the link cannot do without, and MaxSize the largest to try.
	MinSize, MaxSize int
	// Lags must be set at one end, and not at the other.
	Lags bool
}

// Counters is what the link has sent and received, as of an event.
type Counters struct {
	// Sequence is the last sequence number used.
	Sequence  uint32
	BytesSent uint64
	// LargestSent is the size of the largest frame packet since the previous event.
	LargestSent int
	// Received has no Largest.
	Received wire.Receipt
}

// Output is what a Prober asks of its link.
type Output struct {
	// Padding, unless zero, is the size of a padding packet to send before the ask.
	Padding int
	Ask     bool
	Number  uint16
	// Err, unless nil, says why the link must be closed.
	Err error
}

// Prober is one end's view of a link.
type Prober struct {
	life     liveness
	delay    delayMeter
	loss     lossMeter
	rate     rateMeter
	size     pathMTU
	flaps    Flaps
	reported Figures

	// asked holds the times of recent asks by number, with zero for those answered.
	asked   [askHistory]Time
	number  uint16
	lastAsk Time
	// answered is when the latest ask that has had its answer was sent.
	answered Time
	// wanted, unless zero, is when traffic or a check needs an ask.
	wanted Time
	// pressing is set if the verdict on that ask must be quick.
	pressing bool
	// burst counts asks still to be sent without pause; busy those that the
	// present traffic has caused; trailing those still to follow it.
	burst, busy, trailing int
	idleAt                Time
	// turn is how long after the peer's ask this end's is due, if nothing else calls for one.
	turn time.Duration

	// receipt is the peer's latest, and ordinal the sequence number that brought it.
	receipt wire.Receipt
	ordinal uint64
}

// New returns a Prober that is ready to ask. now must be above zero.
func New(now Time, config Config) *Prober {
	turn := idleInterval
	if config.Lags {
		turn += idleLag
	}
	return &Prober{
		life:    liveness{minSilence: config.MinSilence},
		delay:   newDelayMeter(config.RTT),
		rate:    rateMeter{loadSince: now},
		size:    newPathMTU(config.MinSize, config.MaxSize),
		lastAsk: now - askInterval,
		burst:   firstBurst,
		idleAt:  now + turn,
		turn:    turn,
	}
}

// Traffic reports a frame sent or received. Once is enough between two asks.
func (p *Prober) Traffic(now Time) {
	if now-p.lastAsk > trail[len(trail)-1] {
		p.busy = 0
	}
	p.busy++
	if p.busy >= trailAfter {
		p.trailing = len(trail) + 1
	}
	p.Check(now + trafficDelay)
}

// Check asks for proof of life, and a quick verdict.
func (p *Prober) Check(now Time) {
	p.pressing, p.life.hurried = true, true
	p.want(now)
}

func (p *Prober) want(now Time) {
	if p.wanted == 0 {
		p.wanted = now
	}
}

// Deadline is when Advance must be called if no event comes first.
func (p *Prober) Deadline() Time {
	deadline := p.nextAsk()
	if at, ok := p.life.verdictAt(&p.delay, p.loss.asksNeeded()); ok {
		deadline = min(deadline, at)
	}
	return deadline
}

func (p *Prober) nextAsk() Time {
	soonest := p.lastAsk + askInterval
	switch {
	case p.life.silent:
		return p.lastAsk + p.life.askGap(silentInterval)
	case p.burst > 0 || p.size.trial != 0:
		return soonest
	case p.wanted != 0:
		return max(min(p.lastAsk+p.trafficInterval(), p.overdue()), soonest, p.wanted)
	case p.life.waiting:
		return p.overdue()
	case p.flaps.held(p.lastAsk):
		return p.lastAsk + heldInterval
	case p.trailing > 0:
		return p.lastAsk + trail[max(len(trail)-p.trailing, 0)]
	default:
		return p.idleAt
	}
}

// trafficInterval spaces the asks while frames flow. On a long link, which may be
// a thin one too, more would tell of a failure little sooner.
func (p *Prober) trafficInterval() time.Duration {
	return min(max(p.delay.steady.value/2, askInterval), heldInterval)
}

// overdue is when to ask again for want of an answer.
func (p *Prober) overdue() Time {
	if !p.life.waiting {
		return math.MaxInt64
	}
	return max(p.lastAsk+p.life.askGap(askInterval), p.life.since+p.delay.timeout())
}

// Advance runs the timers that are due.
func (p *Prober) Advance(now Time, c Counters) Output {
	p.observe(now, c)
	if at, ok := p.life.verdictAt(&p.delay, p.loss.asksNeeded()); ok && now >= at {
		p.life.silent = true
	}
	switch {
	case p.life.silent && p.life.unanswered >= giveUpAsks && now-p.life.since >= max(giveUpAfter, giveUpRounds*p.delay.smoothed):
		return Output{Err: ErrSilent}
	case p.size.failed:
		return Output{Err: ErrTooSmall}
	case now < p.nextAsk():
		return Output{}
	}
	return p.ask(now, c)
}

func (p *Prober) ask(now Time, c Counters) Output {
	if now >= p.idleAt && p.loss.random.share() > lossyShare {
		p.burst = mendBurst
	}
	if !p.life.waiting {
		p.life.hurried = p.pressing || p.trailing > 0
	}
	p.pressing = false
	p.number++
	p.asked[p.number%askHistory], p.lastAsk, p.idleAt = now, now, now+idleInterval+idleYield
	p.wanted, p.burst, p.trailing = 0, max(p.burst-1, 0), max(p.trailing-1, 0)
	p.life.asked(now, c.Sequence+1, p.loss.asksNeeded())
	return Output{Ask: true, Number: p.number, Padding: p.size.padding(c.Sequence + 2)}
}

func (p *Prober) observe(now Time, c Counters) {
	p.life.heard(now, c.Received.Packets)
	p.rate.sent(now, c.BytesSent)
	p.size.sent(now, c.LargestSent, c.Sequence+1)
}

// Receive handles a probe that came with the given sequence number. The caller answers an ask itself.
func (p *Prober) Receive(now Time, probe wire.Probe, sequence uint64, c Counters) {
	p.observe(now, c)
	if probe.Ask {
		p.idleAt = now + p.turn
	}
	if at := &p.asked[probe.Number%askHistory]; probe.Answer && p.number-probe.Number < askHistory && *at != 0 {
		// An answer that ends a silence has timed a stall, and not the path.
		if !p.life.silent || !p.life.proven {
			p.delay.sample(now, now-*at, probe.Clock-Clock(*at), p.rate.loaded())
		}
		p.answered, *at = max(p.answered, *at), 0
	}
	if sequence > p.ordinal {
		p.ordinal = sequence
		p.life.peerDeaf = probe.Deaf
		p.takeReceipt(now, probe, c)
	}
}

func (p *Prober) takeReceipt(now Time, probe wire.Probe, c Counters) {
	sent, arrived := int32(probe.Highest-p.receipt.Highest), int32(probe.Packets-p.receipt.Packets)
	p.receipt = probe.Receipt
	if arrived <= 0 {
		return
	}
	// A queue that overflows drops more than the padding.
	full := p.delay.queueStands() && p.rate.arriving > probeLoad && sent-arrived > 1
	lostPadding, shrunk := p.size.receipt(now, probe.Receipt, p.loss.asksNeeded(), full)
	if lostPadding {
		sent--
	}
	if sent > arrived && p.burst > firstBurst {
		p.burst = 0
	}
	// Whatever was sent before the peer was ready for it is no fault of the link either.
	outage := p.life.silent || probe.Deaf || !p.life.proven
	lost := p.loss.sample(now, sent, arrived, c.Received, outage, p.delay.queueStands())
	if shrunk {
		p.loss.forget()
	}
	p.loss.settle(now, p.trailing > 0, 4*p.delay.variation)
	p.rate.delivered(now, probe, !outage && p.delay.forwardQueueStands())
	if p.life.silent && p.life.proven {
		if silence := now - p.life.since; lost {
			p.flaps.Recovered(now, silence)
		} else {
			p.life.stalled(now, silence)
		}
	}
	p.life.progress(now, probe.Highest)
}

// Clock is the value of wire.Probe.Clock at a time.
func Clock(now Time) uint32 { return uint32(now.Microseconds()) }

// AnsweredSince reports whether an ask that was sent at or after t has been answered.
func (p *Prober) AnsweredSince(t Time) bool { return p.answered != 0 && p.answered >= t }

// Silent reports whether the link has stopped answering.
func (p *Prober) Silent() bool { return p.life.silent }

// Flaps returns the link's history of failures, for its successor to Inherit.
func (p *Prober) Flaps() Flaps { return p.flaps }

// Inherit takes over the history of an earlier link between the same interfaces.
func (p *Prober) Inherit(flaps Flaps) { p.flaps = flaps }

// DoubtSize reports that QUIC's packets may not be getting through.
func (p *Prober) DoubtSize(now Time, c Counters) {
	p.size.sent(now, wire.MinPacketSize, c.Sequence+1)
	p.want(now)
}

// Figures returns what is known of the link, and whether that has moved
// significantly since it last said so.
func (p *Prober) Figures(now Time) (figures Figures, moved bool) {
	figures = Figures{
		RTT: p.delay.steady.value, Queue: p.delay.queue(), Loss: p.loss.told,
		Capacity: p.rate.capacity, Load: p.rate.load,
		PacketSize: p.size.current,
		Suspect:    p.life.silent || p.flaps.held(now),
	}
	if moved = figures.farFrom(p.reported); moved {
		p.reported = figures
	}
	return figures, moved
}
