package multipath

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/overlay"
)

const (
	// sweepEvery is how often a tunnel in use tidies and rebalances its flows.
	sweepEvery = 500 * time.Millisecond
	// lingers is how long after its last packet a tunnel counts as in use.
	lingers = 2 * time.Second
)

// Mode says how many paths a flow may use.
type Mode uint8

// The modes.
const (
	// Auto spreads flows over paths, and bonds one that fills its own.
	Auto Mode = iota
	// Single uses only the best path.
	Single
	// Duplicate sends every packet over two paths.
	Duplicate
)

// Config is what a Sender or a Receiver needs.
type Config struct {
	Mode  Mode
	Pool  *Pool
	Drops *drop.Counters
	Rand  *rand.Rand
}

// Wire seals and sends frames.
type Wire interface {
	// Ready reports whether there is a key to seal with.
	Ready() bool
	// Usable reports whether a link of this node is up and not suspected.
	Usable(link overlay.LinkID) bool
	// Send must not keep its arguments.
	Send(way *Way, class overlay.Class, plaintext []byte)
}

// Sender is the sending half of a tunnel.
type Sender struct {
	config Config

	// paths are in the protocol's order, best first. usable holds those of the best
	// rank, and spillways those of them that may take any flow's excess, quickest first.
	paths, usable, spillways []*path
	lastPathID               uint8
	// backlog is how long a flow may queue before it is told to slow down, and hold
	// how long the far end should wait for a missing packet.
	backlog, hold Time
	// speed is about the most that the paths have carried of late, in bytes a second.
	speed float64

	flows  map[uint64]*flow
	recent *flow
	// waiting holds exactly the flows with a queue, and queued is the sum of those queues.
	waiting []*flow
	queued  int
	// stalled is set while there is no key or no path, and unanswered while every path seems dead.
	stalled, unanswered bool
	number              uint32

	repairs  deque[item]
	budget   float64
	repaired uint64
	// failovers counts the times that traffic was taken off a path that had stopped answering.
	failovers uint64

	// busyUntil is when the tunnel stops counting as in use, and probeAt when every path was last asked for.
	busyUntil, nextSweep, probeAt Time
	load                          meter
	class                         overlay.Class
	scratch                       [headerSize]byte
}

// NewSender returns a Sender with no route.
func NewSender(config Config) *Sender {
	return &Sender{config: config, flows: map[uint64]*flow{}, budget: maxRepairBudget, stalled: true, probeAt: -1}
}

// SetMode applies to whatever is sent from now on.
func (s *Sender) SetMode(mode Mode) { s.config.Mode = mode }

// Submit queues a packet, and takes over its buffer. Call Advance after a batch of them.
func (s *Sender) Submit(now Time, t Traffic, buffer *Buffer) {
	f := s.flowOf(t)
	f.countLoad(now, buffer.size)
	s.load.add(now, buffer.size)
	s.busyUntil, s.class = now+lingers, t.Class
	f.class = t.Class
	if t.Expendable && t.Class != overlay.Critical {
		f.class = overlay.Interactive
	}
	if t.Expendable {
		s.supersede(now, f)
	}
	if s.overfull(f) {
		s.config.Drops.Count(drop.QueueFull)
		s.config.Pool.Put(buffer)
		return
	}
	s.number++
	it := item{buffer: buffer, queued: now, number: s.number, class: t.Class, expendable: t.Expendable}
	it.ordered = !t.Expendable && (t.Stream || f.heavy() && f.class != overlay.Interactive)
	if back := s.number - f.last; it.ordered && f.lastOrdered && back < orderWindow/2 {
		it.back = uint16(back)
	}
	f.last, f.lastOrdered = s.number, it.ordered
	if f.queue.len() == 0 {
		s.waiting = append(s.waiting, f)
	}
	f.queue.push(it)
	s.queued++
}

// Advance sends whatever can be sent, and returns when to call it again.
func (s *Sender) Advance(now Time, wire Wire) Time {
	s.rankPaths(now, wire)
	s.stalled = len(s.usable) == 0 || !wire.Ready()
	if now >= s.nextSweep {
		s.sweep(now)
	}
	deadline := Never
	if !s.stalled {
		s.plan()
		s.serveRepairs(now, wire)
		s.serveFlows(now, wire)
		for _, p := range s.paths {
			deadline = min(deadline, s.watch(now, wire, p))
		}
	}
	if s.Busy(now) || len(s.flows) > 0 || slices.ContainsFunc(s.paths, func(p *path) bool { return p.flight.len() > 0 }) {
		deadline = min(deadline, s.nextSweep)
	}
	return deadline
}

// watch sends a path the probe that it is due, if any, and returns when it next needs attention.
func (s *Sender) watch(now Time, wire Wire, p *path) Time {
	if !s.Busy(now) {
		return Never
	}
	h := &p.health
	// A metered path that is not needed gets no probes, unless a person asks.
	spare := !p.free && !slices.Contains(s.usable, p)
	switch {
	case h.lastProbe < s.probeAt:
		s.sendProbe(now, wire, p)
	case spare:
		return Never
	case now >= p.nextProbe():
		p.probed(now)
		s.sendProbe(now, wire, p)
		if h.failed && h.failedAt == now {
			return now
		}
	case p.flight.len() == 0 && !p.twin && (!p.delays.known() || now-h.answered > standbyProbes):
		s.sendProbe(now, wire, p)
	}
	if s.queued+s.repairs.len() > 0 && (p.rank == s.usable[0].rank || slices.Contains(s.spillways, p)) {
		return min(p.nextProbe(), p.congestion.OpensAt())
	}
	return p.nextProbe()
}

func (s *Sender) sweep(now Time) {
	s.nextSweep = now + sweepEvery
	reason := drop.NoTunnel
	if s.Stranded() {
		reason = drop.NoRoute
	}
	s.discard(now-maxWait, reason)
	for _, p := range s.paths {
		if s.expire(now, p); p.carried.bitsPerSecond(now) == 0 {
			p.congestion.Rest()
		}
	}
	s.trim()
	s.forgetIdleFlows(now)
	s.rebalance(now)
}

// PeerRestarted gives up on what was sent to the peer's former self, which may
// have delivered it, and forgets what is known of the paths to it.
func (s *Sender) PeerRestarted() {
	for i := range s.repairs.len() {
		s.giveUp(s.repairs.at(i), drop.Unrepaired)
	}
	for _, p := range s.paths {
		for p.flight.len() > 0 {
			frame := p.untrack()
			if s.giveUp(&frame.item, drop.Unrepaired); frame.ordered {
				s.repairs.push(frame.item)
			}
		}
		p.health, p.delays, p.congestion = health{}, delays{}, congestion.New()
	}
}

// Close returns every buffer to the pool.
func (s *Sender) Close() {
	s.PeerRestarted()
	s.discard(Never, drop.NoTunnel)
}
