package circuit

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// routeWait is how long Dial waits for a route that it has asked for.
const routeWait = 3 * time.Second

// Grade says how willingly a link is used.
type Grade uint8

// The grades, best first.
const (
	Sound Grade = iota
	Metered
	Suspect
)

// Link is the control stream to a neighbour. Its methods never block or call the switch.
type Link interface {
	ID() overlay.LinkID
	Peer() overlay.NodeID
	Grade() Grade
	// Congested is true while so much waits to be sent that circuits must give way.
	Congested() bool
	Send(message []byte)
}

// Config connects a Switch to its node. None of the functions may block, and
// only Accept and Deliver may call the switch.
type Config struct {
	Self overlay.NodeID
	// Route looks a destination up in the forwarding table.
	Route func(to overlay.NodeID) routing.Route
	// WantRoute asks the routing protocol for a route.
	WantRoute func(routing.Demand)
	// Accept is given each circuit that ends here, and must see that it is closed.
	Accept func(Service, *Conn)
	// Deliver is given each datagram that ends here. Its source is only a claim.
	Deliver func(service Service, from overlay.NodeID, payload []byte)
}

// Switch starts, relays and ends a node's circuits and datagrams. It has no
// goroutine, and is safe for concurrent use.
type Switch struct {
	config Config

	// mu guards the switch, and its ports and connections too.
	mu      sync.Mutex
	ports   map[overlay.LinkID]*port
	byPeer  map[overlay.NodeID][]*port
	changed event // a link or a route has appeared
	drops   [reasonCount]uint64
	// firstOut holds the link by which the latest first attempt left for each destination.
	firstOut map[overlay.NodeID]overlay.LinkID
}

// NewSwitch returns a switch with no links.
func NewSwitch(config Config) *Switch {
	return &Switch{
		config: config, ports: map[overlay.LinkID]*port{}, byPeer: map[overlay.NodeID][]*port{},
		firstOut: map[overlay.NodeID]overlay.LinkID{},
	}
}

// RoutesChanged wakes whoever is waiting for a route.
func (s *Switch) RoutesChanged() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changed.signal()
}

// Dial opens a circuit. With no route it asks for one and waits briefly, except
// for Gossip, which never asks. It does not wait for the far end: a failure on
// the way shows as an error from Read. Callers count their attempts from zero,
// and each takes another of the known ways, so that one bad relay cannot block them.
func (s *Switch) Dial(ctx context.Context, to overlay.NodeID, service Service, attempt int) (*Conn, error) {
	e := s.envelope(to, service, attempt)
	e.quiet = service == Gossip
	giveUp := time.Now().Add(routeWait)
	for {
		conn, changed := s.open(e)
		if !e.quiet && (conn == nil || attempt > 0) {
			s.config.WantRoute(routing.Demand{To: to})
		}
		if conn != nil {
			return conn, nil
		}
		if e.quiet || time.Now().After(giveUp) {
			return nil, ErrNoRoute
		}
		select {
		case <-changed:
		case <-time.After(routing.DemandInterval):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// open returns a circuit, or else a channel that closes when it is worth trying again.
func (s *Switch) open(e envelope) (*Conn, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first := e.turn == 0 && !e.quiet
	if e.turn == 1 {
		// The route may have been reordered since the first attempt, as when traffic starts.
		other := func(w way) bool { return w.out.link.ID() != s.firstOut[e.to] }
		if i := slices.IndexFunc(s.ways(e.to, nil), other); i >= 0 {
			e.turn = uint8(i)
		}
	}
	out, e := s.choose(e, nil)
	if out == nil {
		return nil, s.changed.wait()
	}
	if first {
		s.firstOut[e.to] = out.link.ID()
	}
	return newConn(s, s.extend(out, e), e.to), nil
}

// Send sends a datagram of at most MaxPayload bytes, and never asks for a route. Attempts are as in Dial.
func (s *Switch) Send(to overlay.NodeID, service Service, attempt int, payload []byte) error {
	if len(payload) > MaxPayload {
		return reasonOverrun
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	out, e := s.choose(s.envelope(to, service, attempt), nil)
	if out == nil {
		return ErrNoRoute
	}
	s.sendDatagram(out, e, payload)
	return nil
}

func (s *Switch) envelope(to overlay.NodeID, service Service, attempt int) envelope {
	return envelope{service: service, quiet: true, hopLimit: overlay.HopLimit, turn: uint8(attempt), from: s.config.Self, to: to}
}

// way is a link to leave by, and the links for the relays after it, if they are known.
type way struct {
	out  *port
	path []overlay.LinkID
}

// choose picks the link on which an envelope leaves, or nil, and returns the
// envelope as the next node must see it. in is nil at the source.
//
// The turn is read as a number in mixed radix: each node takes its own digit and
// passes on the rest, so successive turns reach every combination of choices.
func (s *Switch) choose(e envelope, in *port) (*port, envelope) {
	if len(e.path) > 0 {
		if out := s.ports[e.path[0]]; out != nil && out.link.Grade() != Suspect {
			e.path = e.path[1:]
			return out, e
		}
	}
	ways := s.ways(e.to, in)
	if len(ways) == 0 {
		return nil, e
	}
	chosen := ways[int(e.turn)%len(ways)]
	e.turn, e.path = uint8(int(e.turn)/len(ways)), chosen.path
	return chosen.out, e
}

// ways lists the ways to a destination: direct links, then the route's, within each grade.
func (s *Switch) ways(to overlay.NodeID, in *port) []way {
	var byGrade [Suspect + 1][]way
	add := func(out *port, path []overlay.LinkID) {
		if out == nil || (in != nil && out.link.Peer() == in.link.Peer()) {
			return
		}
		list := &byGrade[out.link.Grade()]
		if !slices.ContainsFunc(*list, func(w way) bool { return w.out == out && slices.Equal(w.path, path) }) {
			*list = append(*list, way{out, path})
		}
	}
	for _, out := range s.byPeer[to] {
		add(out, nil)
	}
	route := s.config.Route(to)
	// Next hops are free of loops only while every relay keeps to them, and paths only when followed whole.
	if in == nil || len(route.Next) == 0 {
		for _, path := range route.Paths {
			if n := len(path.Hops); n > 0 && n-1 <= overlay.MaxPathHops {
				var links []overlay.LinkID
				for _, hop := range path.Hops[1:] {
					links = append(links, hop.Link)
				}
				add(s.ports[path.Hops[0].Link], links)
			}
		}
	}
	for _, next := range route.Next {
		add(s.ports[next.Link], nil)
	}
	return slices.Concat(byGrade[:]...)
}

// Legs counts the circuits on each link, and adds them up.
func (s *Switch) Legs() (count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.ports {
		count += len(p.legs)
	}
	return count
}

// Drops counts the circuits broken and the messages dropped here, by reason.
func (s *Switch) Drops() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	drops := map[string]uint64{}
	for r := reasonDone + 1; r < reasonCount; r++ {
		if s.drops[r] > 0 {
			drops[reasons[r].counter] = s.drops[r]
		}
	}
	return drops
}

// event wakes goroutines that wait for a change to something under the switch's lock.
type event struct{ waiting chan struct{} }

func (e *event) wait() <-chan struct{} {
	if e.waiting == nil {
		e.waiting = make(chan struct{})
	}
	return e.waiting
}

func (e *event) signal() {
	if e.waiting != nil {
		close(e.waiting)
		e.waiting = nil
	}
}
