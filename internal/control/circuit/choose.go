package circuit

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
)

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
