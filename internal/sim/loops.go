package sim

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// maxLoopsKept bounds the loops that are remembered; all are counted.
const maxLoopsKept = 1000

// Loop is a circle of next hops, over working links, towards one destination.
// Next hops that stand by count too, since forwarding may use them at any time.
type Loop struct {
	At    time.Duration
	To    overlay.NodeID
	Nodes []overlay.NodeID
}

type loopWatch struct {
	watched []bool // by destination
	found   []Loop
	count   int
	// visited holds, by node, the number of the last search that came there.
	visited  []uint64
	searches uint64
}

// WatchLoops checks every change of route from now on, so that no loop escapes
// however briefly it stands. With no destinations it watches them all.
func (n *Network) WatchLoops(destinations ...overlay.NodeID) {
	if len(destinations) == 0 {
		destinations = n.graph.IDs()
	}
	n.loops.watched = make([]bool, len(n.nodes))
	for _, to := range destinations {
		n.loops.watched[to] = true
	}
}

// Loops returns the earliest loops that WatchLoops has seen form, and how many it saw in all.
func (n *Network) Loops() (first []Loop, count int) { return n.loops.found, n.loops.count }

// inspect looks for a loop that a change of route has closed. It must use a next hop that is new.
func (w *loopWatch) inspect(nd *node, old, route routing.Route) {
	if w.watched == nil || !w.watched[route.To] {
		return
	}
	for i, next := range route.Next {
		if slices.ContainsFunc(old.Next, func(h routing.NextHop) bool { return h.Link == next.Link }) {
			continue
		}
		if circle := w.through(nd, route.Next[i:i+1], route.To); circle != nil {
			w.count++
			if len(w.found) < maxLoopsKept {
				w.found = append(w.found, Loop{At: nd.net.now, To: route.To, Nodes: circle})
			}
			return
		}
	}
}

// through returns a circle that leaves start by one of the next hops, or nil.
func (w *loopWatch) through(start *node, next []routing.NextHop, to overlay.NodeID) []overlay.NodeID {
	if w.visited == nil {
		w.visited = make([]uint64, len(start.net.nodes))
	}
	w.searches++
	circle := w.search(start, start, next, to)
	slices.Reverse(circle)
	return circle
}

// search returns the way from nd back to start, last node first.
func (w *loopWatch) search(start, nd *node, next []routing.NextHop, to overlay.NodeID) []overlay.NodeID {
	for i := range next {
		p := nd.port(next[i].Link)
		if p == nil || !p.carries() {
			continue
		}
		peer := p.peer.node
		if peer == start {
			return []overlay.NodeID{nd.id}
		}
		if w.visited[peer.id] != w.searches {
			w.visited[peer.id] = w.searches
			if way := w.search(start, peer, peer.routes[to].Next, to); way != nil {
				return append(way, nd.id)
			}
		}
	}
	return nil
}
