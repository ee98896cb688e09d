package multipath

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
)

const (
	// Each new packet earns repairShare of a repair, and at most maxRepairBudget are saved up.
	repairShare     = 0.15
	maxRepairBudget = 512
	// A packet is sent at most maxTries times, and not once it is repairAge old.
	// The skip that then stands for it gets as many tries again.
	maxTries  = 5
	repairAge = time.Second
	// maxRetained is the most frames in flight on one path that are kept for repair.
	maxRetained = 6144
	// flightAge is how long a frame waits for its ack.
	flightAge = 3 * time.Second
)

// Ack takes in an ack from the far end. Call Advance afterwards.
func (s *Sender) Ack(now Time, plaintext []byte) {
	r, ok := parseAck(plaintext)
	if !ok {
		s.config.Drops.Count(drop.BadFrame)
		return
	}
	i := slices.IndexFunc(s.paths, func(p *path) bool { return p.id == r.path })
	if i < 0 || since(r.newest, s.paths[i].first) >= s.paths[i].flight.len() {
		return
	}
	p := s.paths[i]
	// What was lost in an outage says nothing of how lossy or how fast the path is.
	outage := p.health.failed
	p.health.heard(now)
	ack, fresh := p.acked(&r)
	s.settle(now, p, &r, outage)
	if !fresh {
		return
	}
	p.delays.add(now - ack.NewestSent - r.held)
	if outage && p.congestion.Measured() {
		p.congestion.Outage(ack.Position)
		return
	}
	ack.Coupled = s.cappedPaths()
	p.congestion.Acked(now, ack)
}

// settle releases or repairs the frames whose fate an ack gives.
func (s *Sender) settle(now Time, p *path, r *ack, outage bool) {
	for since(r.settled, p.first) >= 0 && since(r.newest, p.first) >= 0 {
		lost := r.missing(p.first)
		frame := p.untrack()
		if !outage {
			p.congestion.Settled(frame.sent, frame.size, lost)
		}
		if lost {
			s.repair(now, frame.item, 1)
		} else {
			s.release(&frame.item)
		}
	}
}

func (s *Sender) cappedPaths() (n int) {
	for _, p := range s.paths {
		if p.congestion.Capped() {
			n++
		}
	}
	return n
}

// abandon takes the frames in flight off a path that will not deliver them.
// Sending these again is free, as the window has bounded them. It reports whether there were any.
func (s *Sender) abandon(now Time, p *path) bool {
	// Probes at the end stay, so that the path is measured as it recovers.
	keep := 0
	for keep < p.flight.len() && p.flight.at(p.flight.len()-1-keep).expendable {
		keep++
	}
	moved := p.flight.len() > keep
	for p.flight.len() > keep {
		s.repair(now, p.writeOff(), 0)
	}
	return moved
}

// expire forgets frames that were never acked.
func (s *Sender) expire(now Time, p *path) {
	for p.flight.len() > 0 && now-p.flight.at(0).sent > flightAge+p.rtt() {
		it := p.writeOff()
		s.giveUp(&it, drop.Unrepaired)
	}
}

// repair queues a lost packet to be sent again, or failing that the skip that
// frees the packets behind it.
func (s *Sender) repair(now Time, it item, price float64) {
	if it.tries >= maxTries || now-it.queued > repairAge || s.budget < price {
		s.giveUp(&it, drop.Unrepaired)
	}
	if it.buffer != nil {
		s.budget -= price
		s.repaired++
	} else if !it.ordered || it.tries >= 2*maxTries || now-it.queued > repairAge+maxHold {
		return
	}
	s.repairs.push(it)
}

// serveRepairs sends repairs ahead of everything else, each on the quickest path with room.
func (s *Sender) serveRepairs(now Time, wire Wire) {
	for s.repairs.len() > 0 {
		var best *path
		next := s.repairs.at(0)
		if s.usable[0].openForUrgent(next) {
			best = s.usable[0]
		}
		for _, p := range s.spillways {
			if p.openForUrgent(next) && p.congestion.UsualLoss() < hopelessLoss && (best == nil || p.transit() < best.transit()) {
				best = p
			}
		}
		if best == nil {
			s.usable[0].congestion.Limited()
			return
		}
		s.send(now, wire, best, s.repairs.pop())
	}
}

func (s *Sender) giveUp(it *item, reason drop.Reason) {
	if it.buffer != nil {
		s.config.Drops.Count(reason)
		s.release(it)
	}
}

func (s *Sender) release(it *item) {
	s.config.Pool.Put(it.buffer)
	it.buffer = nil
}
