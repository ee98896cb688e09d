package multipath

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
)

const (
	// maxQueued bounds the packets that wait in one tunnel. Heavy flows get most of it.
	maxQueued = 4096
	// A tunnel with no keys or no route keeps up to maxStalled packets, each for up to maxWait.
	maxStalled = 512
	maxWait    = 5 * time.Second
	// Tunnels that get no answer, as to members that are off, queue only while fewer than
	// silentBuffers are lent. The first few packets, which may open a tunnel, have firstBuffers, and one may always wait.
	silentBuffers = maxBuffers / 4
	firstBuffers  = maxBuffers / 2
	// fewQueued packets of any flow may wait, however slow its paths.
	fewQueued = 4
	// keptAcks of a flow's waiting acks are spared, for the gaps that they may tell of.
	keptAcks = 2
	// speedFade is what a sweep leaves of the best speed seen, so that a fade does not empty the queues.
	speedFade = 0.9
)

// supersede thins the acks that wait for a thin path, as a newer one is about to join them.
func (s *Sender) supersede(now Time, f *flow) {
	for f.queue.len() > keptAcks && f.queue.at(0).expendable && f.wait(now) > 0 {
		it := f.queue.pop()
		s.queued--
		s.giveUp(&it, drop.Superseded)
	}
}

// overfull reports whether a flow may queue no more. A flow with little queued
// is let in for longest, so that one that floods does not shut out the rest.
func (s *Sender) overfull(f *flow) bool {
	pool, limit := s.config.Pool, silentBuffers
	if s.queued < fewQueued {
		limit = firstBuffers
	}
	switch {
	case (s.stalled || s.unanswered) && s.queued > 0 && !pool.spares(s.queued, limit):
		return true
	case s.stalled:
		return s.queued >= maxStalled
	case f.queue.len() < fewQueued:
		return s.queued >= maxQueued || !pool.spares(len(s.waiting), maxBuffers)
	}
	return s.queued >= maxQueued*7/8 || !pool.spares(s.queued, maxBuffers) || f.queue.len() >= s.longestQueue(f)
}

// longestQueue is a few times a flow's backlog, in packets. While the speed of its path is not known, there is no limit.
func (s *Sender) longestQueue(f *flow) int {
	if f.home == nil || f.home.congestion.State() == congestion.Startup || f.queue.at(0).buffer == nil {
		return maxQueued
	}
	speed := 0.0
	for _, p := range s.spillways {
		speed += p.congestion.Speed()
	}
	bytes := max(s.speed, speed, f.home.congestion.Speed()) * (3*s.backlog + outage/2).Seconds()
	return max(int(bytes)/(f.queue.at(0).buffer.size+overhead), fewQueued)
}

// trim takes the newest packets off queues that turn out far too long for their paths,
// as TCP's first window is on a slow one. Left there, they would time out and be sent twice.
func (s *Sender) trim() {
	speed := 0.0
	for _, p := range s.spillways {
		if p.congestion.State() != congestion.Startup {
			speed += p.congestion.Speed()
		}
	}
	s.speed = max(speed, s.speed*speedFade)
	for _, f := range s.waiting {
		if keep := s.longestQueue(f); !s.stalled && f.queue.len() > 2*keep {
			for f.queue.len() > keep {
				it := f.queue.popLast()
				s.queued--
				s.giveUp(&it, drop.QueueFull)
			}
			last := f.queue.at(keep - 1)
			f.last, f.lastOrdered = last.number, last.ordered
		}
	}
}

// discard drops the packets that have waited since before a time.
func (s *Sender) discard(before Time, reason drop.Reason) {
	shed := func(queue *deque[item]) (n int) {
		for ; queue.len() > 0 && queue.at(0).queued < before; n++ {
			it := queue.pop()
			s.giveUp(&it, reason)
		}
		return n
	}
	shed(&s.repairs)
	s.waiting = slices.DeleteFunc(s.waiting, func(f *flow) bool {
		s.queued -= shed(&f.queue)
		return f.queue.len() == 0
	})
}
