package actors

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// Circuits give way once this much waits to be sent on a link, which leaves the rest of its queue to routing.
const (
	congestedBytes    = 512 << 10
	congestedMessages = supervise.MaxBacklog / 4
)

// port is a link and the address of its actor. It lasts as long as the link.
type port struct {
	*transport.Link
	actor supervise.Ref[linkMessage]
	// drained is closed once the link is, and its last words, such as a revocation, are with the actor.
	drained chan struct{}
	// leaving is set once either end is about to stop.
	leaving atomic.Bool
}

func (p *port) closed() bool { return p.Err() != nil }

// send queues a message on the control stream, by way of the link's actor. One
// that cannot be queued would leave a gap in the stream, so it ends the link.
func (p *port) send(kind byte, message []byte) {
	if !p.actor.TryTell(send{transport.Message{Kind: kind, Data: message}}) && p.actor.Backlog() >= supervise.MaxBacklog {
		p.Close("too many control messages are waiting")
	}
}

func (p *port) sendList(kind byte, items [][]byte) {
	for _, list := range stream.EncodeLists(items) {
		p.send(kind, list)
	}
}

// figures describes the link for the routing protocol.
func (p *port) figures() routing.Link {
	s := p.Stats()
	return routing.Link{
		ID: p.ID(), Peer: p.Peer(), PeerLink: p.PeerLink(), Medium: s.Medium, Metered: s.Metered, Suspect: s.Suspect || p.leaving.Load(),
		RTT: s.RTT, Queue: s.Queue, Loss: s.Loss, Capacity: s.Capacity, Load: s.Load,
	}
}

// circuitLink is a port as a circuit.Link.
type circuitLink struct{ *port }

func (l circuitLink) Send(message []byte) {
	l.send(stream.KindCircuit, message)
	if circuit.OpensTunnel(message) {
		l.Check()
	}
}

func (l circuitLink) Grade() circuit.Grade {
	switch {
	case !l.Usable(), l.leaving.Load():
		return circuit.Suspect
	case l.Stats().Metered:
		return circuit.Metered
	}
	return circuit.Sound
}

func (l circuitLink) Congested() bool {
	return l.Backlog() > congestedBytes || l.actor.Backlog() > congestedMessages
}

// ports is the set of open links, from which restarted actors rebuild their state.
type ports struct {
	mu      sync.Mutex
	set     map[*port]bool
	readers sync.WaitGroup
}

// all returns the open links, in order of id.
func (s *ports) all() []*port {
	s.mu.Lock()
	defer s.mu.Unlock()
	open := slices.DeleteFunc(slices.Collect(maps.Keys(s.set)), (*port).closed)
	slices.SortFunc(open, func(a, b *port) int { return cmp.Compare(a.ID(), b.ID()) })
	return open
}

func (s *ports) add(p *port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.set == nil {
		s.set = map[*port]bool{}
	}
	s.set[p] = true
}

func (s *ports) remove(p *port) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.set, p)
}

func (s *ports) links() (open []*transport.Link) {
	for _, p := range s.all() {
		open = append(open, p.Link)
	}
	return open
}

// best returns the cheapest link to each neighbour.
func (s *ports) best() map[overlay.NodeID]*port { return cheapest(s.all()) }

func cheapest(ports []*port) map[overlay.NodeID]*port {
	best := map[overlay.NodeID]*port{}
	for _, p := range ports {
		if other := best[p.Peer()]; other == nil || p.figures().Cost() < other.figures().Cost() {
			best[p.Peer()] = p
		}
	}
	return best
}

// linked returns the node's neighbours.
func (s *ports) linked() map[overlay.NodeID]bool {
	linked := map[overlay.NodeID]bool{}
	for _, p := range s.all() {
		linked[p.Peer()] = true
	}
	return linked
}

func (s *ports) longestRoundTrip() (longest time.Duration) {
	for _, p := range s.all() {
		stats := p.Stats()
		longest = max(longest, stats.RTT+stats.Queue)
	}
	return longest
}
