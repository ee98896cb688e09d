// Package baseline computes what an all-seeing planner would do with a graph,
// for protocols to be compared with: best paths, shortest-path and equal-cost
// multipath routing, and bounds on the best possible balance of load.
package baseline

import (
	"container/heap"
	"math"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/overlay"
)

// Metric gives each channel of a graph a length.
type Metric []float64

func newMetric(g *topology.Graph, length func(link topology.Link, side int) float64) Metric {
	metric := make(Metric, 2*len(g.Links))
	for channel := range metric {
		metric[channel] = length(g.Links[channel/2], channel%2)
	}
	return metric
}

// Delays measures in seconds of one-way delay.
func Delays(g *topology.Graph) Metric {
	return newMetric(g, func(l topology.Link, side int) float64 { return l.Directions()[side].Delay.Seconds() })
}

// Costs measures as the protocols do.
func Costs(g *topology.Graph) Metric {
	return newMetric(g, func(l topology.Link, side int) float64 { return float64(l.Cost(side)) })
}

// Weights measures by the file's own weights, and reports whether every link has them.
func Weights(g *topology.Graph) (Metric, bool) {
	complete := true
	return newMetric(g, func(l topology.Link, side int) float64 {
		weight := l.Directions()[side].Weight
		complete = complete && weight > 0
		return weight
	}), complete
}

// Distances returns the length of each demand's shortest path, or +Inf if it has none.
func Distances(g *topology.Graph, metric Metric, demands []topology.Demand) []float64 {
	distances := make([]float64, len(demands))
	s := newSearch(g, demands)
	s.eachDestination(metric, func(bound []int) {
		for _, i := range bound {
			distances[i] = s.distance[demands[i].From]
		}
	})
	return distances
}

// arc is a channel, seen from one of its ends.
type arc struct {
	channel int32
	peer    overlay.NodeID
}

// search finds the shortest paths to one destination after another. Its slices are by node.
type search struct {
	graph   *topology.Graph
	in, out [][]arc
	bound   [][]int // the demands for each destination

	to       overlay.NodeID
	distance []float64
	next     []arc
	// order lists the nodes that reach the destination, nearest first.
	order    []overlay.NodeID
	frontier frontier
}

func newSearch(g *topology.Graph, demands []topology.Demand) *search {
	size := len(g.Nodes) + 1
	s := &search{
		graph: g, in: make([][]arc, size), out: make([][]arc, size), bound: make([][]int, size),
		distance: make([]float64, size), next: make([]arc, size),
	}
	for channel := range 2 * len(g.Links) {
		if from, to, _ := g.Channel(channel); !g.Links[channel/2].Absent {
			s.out[from] = append(s.out[from], arc{int32(channel), to})
			s.in[to] = append(s.in[to], arc{int32(channel), from})
		}
	}
	for i, demand := range demands {
		s.bound[demand.To] = append(s.bound[demand.To], i)
	}
	return s
}

// eachDestination searches towards each destination in turn, and calls visit with the indexes of its demands.
func (s *search) eachDestination(metric Metric, visit func(bound []int)) {
	for to, bound := range s.bound {
		if len(bound) > 0 {
			s.towards(overlay.NodeID(to), metric)
			visit(bound)
		}
	}
}

func (s *search) towards(to overlay.NodeID, metric Metric) {
	for i := range s.distance {
		s.distance[i] = math.Inf(1)
	}
	s.to, s.distance[to], s.order = to, 0, s.order[:0]
	s.frontier = append(s.frontier[:0], reached{node: to})
	for len(s.frontier) > 0 {
		near := heap.Pop(&s.frontier).(reached)
		if near.distance > s.distance[near.node] {
			continue
		}
		s.order = append(s.order, near.node)
		if !s.accepts(near.node) {
			continue
		}
		for _, a := range s.in[near.node] {
			if d := near.distance + metric[a.channel]; d < s.distance[a.peer] {
				s.distance[a.peer], s.next[a.peer] = d, arc{a.channel, near.node}
				heap.Push(&s.frontier, reached{a.peer, d})
			}
		}
	}
}

// accepts reports whether traffic for the destination may be handed to the node.
func (s *search) accepts(node overlay.NodeID) bool { return node == s.to || !s.graph.Node(node).Leaf }

type reached struct {
	node     overlay.NodeID
	distance float64
}

type frontier []reached

func (f frontier) Len() int           { return len(f) }
func (f frontier) Less(i, j int) bool { return f[i].distance < f[j].distance }
func (f frontier) Swap(i, j int)      { f[i], f[j] = f[j], f[i] }
func (f *frontier) Push(r any)        { *f = append(*f, r.(reached)) }

func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
