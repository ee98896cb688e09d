package baseline

import (
	"cmp"
	"math"
	"slices"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/overlay"
)

// negligible is the rounding error allowed in a sum of lengths or of shares.
const negligible = 1e-9

// Path carries a share of a demand over a list of channels.
type Path struct {
	Channels []int32
	Share    float64
}

// ShortestPath puts each demand on one shortest path. One with no way through gets none.
func ShortestPath(g *topology.Graph, metric Metric, demands []topology.Demand) [][]Path {
	return route(g, metric, demands, func(s *search, from overlay.NodeID) []Path {
		path := Path{Share: 1}
		for at := from; at != s.to; at = s.next[at].peer {
			path.Channels = append(path.Channels, s.next[at].channel)
		}
		return []Path{path}
	})
}

// EqualCostMultipath has every node split evenly over its links that begin a
// shortest path. The metric's lengths must be above zero.
func EqualCostMultipath(g *topology.Graph, metric Metric, demands []topology.Demand) [][]Path {
	onChannel := make([]float64, len(metric))
	return route(g, metric, demands, func(s *search, from overlay.NodeID) []Path {
		clear(onChannel)
		s.splitEvenly(from, metric, onChannel)
		return s.decompose(from, onChannel)
	})
}

func route(g *topology.Graph, metric Metric, demands []topology.Demand, find func(*search, overlay.NodeID) []Path) [][]Path {
	paths := make([][]Path, len(demands))
	s := newSearch(g, demands)
	s.eachDestination(metric, func(bound []int) {
		for _, i := range bound {
			if from := demands[i].From; from != s.to && !math.IsInf(s.distance[from], 1) {
				paths[i] = find(s, from)
			}
		}
	})
	return paths
}

// splitEvenly works out the share of one source's traffic on each channel.
func (s *search) splitEvenly(from overlay.NodeID, metric Metric, onChannel []float64) {
	atNode := make([]float64, len(s.distance))
	atNode[from] = 1
	var equal []arc
	for _, node := range slices.Backward(s.order[1:]) {
		if atNode[node] == 0 {
			continue
		}
		equal = equal[:0]
		for _, a := range s.out[node] {
			here, there := s.distance[node], s.distance[a.peer]
			if a == s.next[node] || (s.accepts(a.peer) && there < here && there+metric[a.channel] <= here*(1+negligible)) {
				equal = append(equal, a)
			}
		}
		for _, a := range equal {
			onChannel[a.channel] = atNode[node] / float64(len(equal))
			atNode[a.peer] += onChannel[a.channel]
		}
	}
}

// decompose turns shares by channel into paths. Each path uses up a channel, so
// there are few of them even where, as in a grid, shortest paths are countless.
func (s *search) decompose(from overlay.NodeID, onChannel []float64) (paths []Path) {
	for {
		path := Path{Share: 1}
		for at := from; at != s.to; {
			widest := slices.MaxFunc(s.out[at], func(a, b arc) int { return cmp.Compare(onChannel[a.channel], onChannel[b.channel]) })
			path.Share = min(path.Share, onChannel[widest.channel])
			if path.Share < negligible {
				return paths
			}
			path.Channels, at = append(path.Channels, widest.channel), widest.peer
		}
		for _, channel := range path.Channels {
			onChannel[channel] -= path.Share
		}
		paths = append(paths, path)
	}
}
