package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// finestShare is the smallest part of a demand that relays split off. They hash
// an 8-bit label, so they can do no better; it also bounds the paths of a trace.
const finestShare = 1.0 / 256

// Trace is where traffic between two nodes would go, if the tables stood still.
// The paths' shares add up to 1, and the route's best choices come first.
type Trace []Path

// Path is one branch of a Trace.
type Path struct {
	// Nodes runs from the source to wherever the traffic ends.
	Nodes []overlay.NodeID
	// Channels lists the links crossed: twice the link's index, plus one from B to A.
	Channels []int32
	Share    float64
	Outcome  Outcome
	// Delay is one way, with empty queues. Cost is the sum of the unloaded links' costs.
	Delay time.Duration
	Cost  routing.Cost
}

// Delivers reports whether every path reaches the destination.
func (t Trace) Delivers() bool {
	return !slices.ContainsFunc(t, func(p Path) bool { return p.Outcome != Delivered })
}

// Main returns the path with the greatest share.
func (t Trace) Main() Path {
	return slices.MaxFunc(t, func(a, b Path) int { return cmp.Compare(a.Share, b.Share) })
}

// Trace follows the nodes' own tables from one node to another. It changes
// nothing, and tells no protocol that a route is wanted.
func (n *Network) Trace(from, to overlay.NodeID) Trace {
	var trace Trace
	w := walker{to: to}
	w.visit = func(ports []*port, share float64, outcome Outcome) {
		path := Path{Nodes: []overlay.NodeID{from}, Channels: channelsOf(ports), Share: share, Outcome: outcome}
		for _, p := range ports {
			path.Nodes = append(path.Nodes, p.peer.node.id)
			path.Delay += p.cable.delay[p.side]
			path.Cost += p.cable.cost(p.side)
		}
		trace = append(trace, path)
	}
	w.from(n.nodes[from], nil, 1)
	return trace
}

func channelsOf(ports []*port) []int32 {
	channels := make([]int32, len(ports))
	for i, p := range ports {
		channels[i] = int32(2*p.cable.index + p.side)
	}
	return channels
}

// walker follows every branch that traffic for one destination takes.
type walker struct {
	to overlay.NodeID
	// visit gets the ports crossed by each branch, which are valid only during the call.
	visit func(ports []*port, share float64, outcome Outcome)
	// lookup, if set, hears of each node that consults its table. The traffic is
	// stuck there if it finds no route, or if its explicit path is broken.
	lookup func(nd *node, transit, stuck bool)
	ports  []*port
}

func (w *walker) from(nd *node, explicit []routing.Hop, part float64) {
	var choices choices
	outcome := nd.forward(&choices, w.to, explicit, len(w.ports))
	if choices.byTable && w.lookup != nil {
		w.lookup(nd, len(w.ports) > 0, outcome == NoRoute || len(explicit) > 0)
	}
	if outcome != Underway {
		w.visit(w.ports, part, outcome)
		return
	}
	ways := choices.all()
	if len(w.ports) > 0 && len(ways) > 1 {
		mergeSlivers(ways, finestShare/part)
	}
	for i := range ways {
		way := &ways[i]
		switch p := nd.port(way.Link); {
		case way.Share == 0:
		case !p.carries():
			w.visit(w.ports, part*way.Share, DeadLink)
		case p.onPath && choices.byTable:
			w.visit(w.ports, part*way.Share, Looped)
		default:
			was := p.onPath
			p.onPath, w.ports = choices.byTable || was, append(w.ports, p)
			w.from(p.peer.node, beyond(way), part*way.Share)
			p.onPath, w.ports = was, w.ports[:len(w.ports)-1]
		}
	}
}

// mergeSlivers gives the shares below least to the greatest.
func mergeSlivers(ways []share.Choice, least float64) {
	greatest := 0
	for i, way := range ways {
		if way.Share > ways[greatest].Share {
			greatest = i
		}
	}
	for i := range ways {
		if i != greatest && ways[i].Share < least {
			ways[greatest].Share += ways[i].Share
			ways[i].Share = 0
		}
	}
}

// Connected reports whether working links and willing relays join two nodes now.
func (n *Network) Connected(from, to overlay.NodeID) bool {
	reached, known := n.reach[from]
	if !known {
		reached = make([]bool, len(n.nodes))
		reached[from] = true
		for queue := []*node{n.nodes[from]}; len(queue) > 0; queue = queue[1:] {
			for _, c := range queue[0].cables {
				if next := c.ends[1-c.side(queue[0].id)]; c.works() && !reached[next.id] {
					reached[next.id] = true
					if !next.leaf && !next.swallows {
						queue = append(queue, next)
					}
				}
			}
		}
		n.reach[from] = reached
	}
	return reached[to]
}
