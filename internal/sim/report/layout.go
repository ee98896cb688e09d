package report

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/overlayd/overlayd/internal/base/topology"
)

const (
	// Each node keeps its distance from at most this many others, which bounds the work.
	layoutPivots = 150
	layoutRounds = 40
)

// layout places the nodes: where the graph says, if it says so for most of them.
func layout(g *topology.Graph) []point {
	neighbours := make([][]int, len(g.Nodes))
	for _, link := range g.Links {
		a, b := int(link.A-1), int(link.B-1)
		neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
	}
	distinct := map[point]bool{}
	for _, node := range g.Nodes {
		if node.At != nil {
			distinct[*node.At] = true
		}
	}
	if 2*len(distinct) > len(g.Nodes) {
		return fillGaps(g, neighbours)
	}
	return relax(neighbours)
}

// fillGaps puts each node that has no place among its neighbours.
func fillGaps(g *topology.Graph, neighbours [][]int) []point {
	places := make([]point, len(g.Nodes))
	anchor := *g.Nodes[slices.IndexFunc(g.Nodes, func(n topology.Node) bool { return n.At != nil })].At
	for i, node := range g.Nodes {
		if places[i] = anchor; node.At != nil {
			places[i] = *node.At
		}
	}
	low, high := extent(places)
	nudge := math.Hypot(high.X-low.X, high.Y-low.Y) / 60
	for range layoutRounds {
		for i, node := range g.Nodes {
			if node.At != nil {
				continue
			}
			centre := point{}
			for _, peer := range neighbours[i] {
				centre.X += places[peer].X / float64(len(neighbours[i]))
				centre.Y += places[peer].Y / float64(len(neighbours[i]))
			}
			if len(neighbours[i]) == 0 {
				centre = low
			}
			places[i] = point{X: centre.X + nudge*math.Cos(float64(i)), Y: centre.Y + nudge*math.Sin(float64(i))}
		}
	}
	return places
}

func extent(places []point) (low, high point) {
	low, high = places[0], places[0]
	for _, p := range places {
		low, high = point{X: min(low.X, p.X), Y: min(low.Y, p.Y)}, point{X: max(high.X, p.X), Y: max(high.Y, p.Y)}
	}
	return low, high
}

// spring wants two nodes to lie as far apart as there are hops between them.
type spring struct {
	a, b int
	hops float64
}

// relax eases one spring after another, by ever smaller steps.
func relax(neighbours [][]int) []point {
	random := rand.New(rand.NewPCG(1, 1))
	places := make([]point, len(neighbours))
	var springs []spring
	longest := 1.0
	for rank, a := range random.Perm(len(places)) {
		places[a] = point{X: random.Float64(), Y: random.Float64()}
		for _, b := range neighbours[a] {
			springs = append(springs, spring{a, b, 1})
		}
		if rank < layoutPivots {
			for b, hops := range hopsFrom(neighbours, a) {
				if hops > 1 {
					springs, longest = append(springs, spring{a, b, hops}), max(longest, hops)
				}
			}
		}
	}
	random.Shuffle(len(springs), func(i, j int) { springs[i], springs[j] = springs[j], springs[i] })
	for round := range layoutRounds {
		step := longest * longest * math.Pow(0.02/(longest*longest), float64(round)/(layoutRounds-1))
		for _, s := range springs {
			a, b := &places[s.a], &places[s.b]
			dx, dy := a.X-b.X, a.Y-b.Y
			apart := max(math.Hypot(dx, dy), 1e-9)
			pull := min(1, step/(s.hops*s.hops)) * (apart - s.hops) / apart / 2
			a.X, a.Y, b.X, b.Y = a.X-pull*dx, a.Y-pull*dy, b.X+pull*dx, b.Y+pull*dy
		}
	}
	return places
}

// hopsFrom counts hops from one node to each. Those out of reach count as a little beyond the farthest.
func hopsFrom(neighbours [][]int, from int) []float64 {
	hops := slices.Repeat([]float64{-1}, len(neighbours))
	hops[from] = 0
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		for _, peer := range neighbours[queue[0]] {
			if hops[peer] < 0 {
				hops[peer], queue = hops[queue[0]]+1, append(queue, peer)
			}
		}
	}
	beyond := max(slices.Max(hops)+1, math.Sqrt(float64(len(hops))))
	for i := range hops {
		if hops[i] < 0 {
			hops[i] = beyond
		}
	}
	return hops
}
