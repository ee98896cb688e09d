package multipath

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
)

const (
	// quantum is the most packets that one flow sends in its turn.
	quantum = 48
	// spillMargin keeps a short burst on its own path.
	spillMargin = 2 * time.Millisecond
	// hopelessLoss is how much more a path may lose than a flow's own and still be worth spilling onto.
	hopelessLoss = 0.1

	minBacklog   = 10 * time.Millisecond
	surgeBacklog = 120 * time.Millisecond
	maxBacklog   = 400 * time.Millisecond
)

// serveFlows sends what the paths have room for: first light flows, then the others in turn.
func (s *Sender) serveFlows(now Time, wire Wire) {
	s.waiting = slices.DeleteFunc(s.waiting, func(f *flow) bool {
		if f.heavy() {
			return false
		}
		for home := s.homeOf(f); f.queue.len() > 0 && now == f.queue.at(0).queued && home.openForUrgent(f.queue.at(0)); {
			s.launch(now, wire, home, f.queue.pop())
		}
		return f.queue.len() == 0
	})
	// A flow that has sent goes to the back, so each path's next room goes to the one that has waited longest.
	for i := 0; i < len(s.waiting); {
		f := s.waiting[i]
		if !s.serve(now, wire, f) {
			i++
			continue
		}
		s.waiting = slices.Delete(s.waiting, i, i+1)
		if f.queue.len() > 0 {
			s.waiting = append(s.waiting, f)
		}
	}
}

// serve gives a flow its turn, and reports whether it sent anything.
func (s *Sender) serve(now Time, wire Wire, f *flow) bool {
	home, before := s.homeOf(f), f.queue.len()
	if home.congestion.Open() && f.congested(now, s.backlog, 2*(s.backlog+home.rtt())+minBacklog) {
		s.giveUp(f.queue.at(0), drop.Congestion)
	}
	for range min(quantum, before) {
		if !home.congestion.Open() {
			home.congestion.Limited()
			if s.config.Mode == Auto && f.bonds() {
				s.spill(now, wire, f)
			}
			break
		}
		s.launch(now, wire, home, f.queue.pop())
	}
	return f.queue.len() < before
}

// spill sends part of a flow's backlog on other paths. A slower path takes
// packets from so far back in the queue that they arrive when they would have
// anyway. So it never delays the flow, and is not used until the backlog is that long.
func (s *Sender) spill(now Time, wire Wire, f *flow) {
	home := f.home
	speed := home.congestion.Speed() / float64(max(1, home.homed))
	depth, lead := 0.0, Time(0)
	for _, p := range s.spillways {
		if p == home || p.congestion.UsualLoss() > home.congestion.UsualLoss()+hopelessLoss || p.way.First == home.way.First && !p.way.Explicit {
			continue
		}
		next := max(0, p.latency()-home.latency()) + spillMargin
		depth += speed * (next - lead).Seconds() / congestion.FrameBytes
		lead, speed = next, speed+p.congestion.Speed()/float64(1+p.homed)
		for n := 0; n < quantum && int(depth) < f.queue.len(); n++ {
			if !p.congestion.Open() {
				p.congestion.Limited()
				break
			}
			s.launch(now, wire, p, f.queue.take(int(depth)))
		}
	}
}

// plan works out, from the usable paths, how flows may queue and how long the far end should wait for order.
func (s *Sender) plan() {
	s.spillways = s.spillways[:0]
	for _, p := range s.paths {
		// A path that is held back is no place for a call, but while it answers it can add to a transfer.
		fit := slices.Contains(s.usable, p) || p.rank == share.HeldBack && p.free && !p.health.failed
		if fit && !p.twin && p.delays.known() && s.config.Mode == Auto {
			s.spillways = append(s.spillways, p)
		}
	}
	slices.SortFunc(s.spillways, func(a, b *path) int { return cmp.Compare(a.latency(), b.latency()) })

	best := s.usable[0]
	quickest, slowest, longest, swing := best.latency(), best.latency(), best.rtt(), best.congestion.Allowance()
	for _, p := range s.spillways {
		quickest, slowest, longest = min(quickest, p.latency()), max(slowest, p.latency()), max(longest, p.rtt())
		swing = max(swing, p.congestion.Allowance())
	}
	// A backlog must be long enough to reach the slowest path, even just after
	// the flow's sender has cut its window by a third. Where a path swings, it must also last out a surge.
	s.backlog = min(slowest-quickest+(slowest+longest/2)/2+swing+min(max(6*longest, minBacklog), surgeBacklog), maxBacklog)
	s.hold = maxTries*longest + 2*s.backlog + outage/2
}

// launch sends a packet for the first time. Its second copy, if it has one, is
// merely desirable: it is left out when its path is full, and is not repaired.
func (s *Sender) launch(now Time, wire Wire, p *path, it item) {
	s.queued--
	s.budget = min(s.budget+repairShare, maxRepairBudget)
	if it.buffer == nil && !it.ordered {
		return
	}
	if s.config.Mode == Duplicate || it.class == overlay.Critical && s.config.Mode != Single {
		if second := s.partner(p); second != nil && second.openForUrgent(&it) {
			second.track(now, item{expendable: true}, s.transmit(now, wire, second, it))
		}
	}
	s.send(now, wire, p, it)
}

// send puts a packet, or the skip that stands for it, in flight on a path.
func (s *Sender) send(now Time, wire Wire, p *path, it item) {
	size := s.transmit(now, wire, p, it)
	if it.expendable || p.flight.len() >= maxRetained || !s.config.Pool.spares(p.flight.len(), maxBuffers) {
		s.release(&it)
	}
	it.tries++
	p.track(now, it, size)
}

// transmit writes a frame to the wire, and returns its size as windows count it.
func (s *Sender) transmit(now Time, wire Wire, p *path, it item) int {
	h := header{kind: kindSkip, flags: p.paceFlags(), path: p.id, seq: p.first + uint32(p.flight.len()), number: it.number, back: it.back, hold: s.hold}
	plaintext := s.scratch[:]
	if b := it.buffer; b != nil {
		h.kind, plaintext = kindPacket, b.bytes[:headerSize+b.size]
		if b.partial {
			h.flags |= flagPartial
		}
		if it.expendable {
			h.flags |= flagLazy
		}
		p.carried.add(now, b.size)
	}
	h.put(plaintext)
	wire.Send(&p.way, it.class, plaintext)
	return len(plaintext) - headerSize + overhead
}

// sendProbe sends an empty frame that is acked at once.
func (s *Sender) sendProbe(now Time, wire Wire, p *path) {
	header{kind: kindProbe, path: p.id, seq: p.first + uint32(p.flight.len())}.put(s.scratch[:])
	wire.Send(&p.way, overlay.Interactive, s.scratch[:])
	p.track(now, item{expendable: true}, overhead)
	p.health.lastProbe = now
}
