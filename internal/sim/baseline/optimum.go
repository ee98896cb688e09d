package baseline

import (
	"math"
	"slices"

	"github.com/overlayd/overlayd/internal/base/topology"
)

const (
	// closeEnough is the gap between the bounds at which the search stops.
	closeEnough = 0.005
	// The rounds are limited, and more so where one visits many channels.
	maxRounds, minRounds = 3000, 20
	maxVisits            = 50_000_000
)

// Optimum brackets the lowest utilisation of the busiest channel that any
// routing could reach, splitting demands freely. Demands with no way through
// are left out.
//
// The lower bound is from duality: under any lengths, the demands need at least
// the sum of rate × distance, and at utilisation U the channels offer U times
// the sum of capacity × length. The upper bound is a routing that was found.
// Both come from Frank-Wolfe steps on a soft maximum of the utilisations, whose
// gradient supplies the lengths.
func Optimum(g *topology.Graph, demands []topology.Demand) (lower, upper float64) {
	s := newSearch(g, demands)
	// perBit is the utilisation that one bit/s adds to each channel.
	perBit := newMetric(g, func(l topology.Link, side int) float64 {
		if capacity := l.Directions()[side].Capacity; capacity > 0 {
			return 1 / capacity
		}
		return 0
	})
	used := s.utilisations(perBit, perBit, demands)
	if upper = slices.Max(append(used, 0)); upper == 0 {
		return 0, 0
	}
	prices, lengths := make([]float64, len(used)), make(Metric, len(used))
	sharpness := 4 / upper
	rounds := max(minRounds, min(maxRounds, maxVisits/len(used)/min(len(demands), len(g.Nodes))))
	for ; rounds > 0 && upper > lower*(1+closeEnough); rounds-- {
		softMax(prices, used, sharpness)
		for i := range lengths {
			lengths[i] = prices[i] * perBit[i]
		}
		cheapest := s.utilisations(lengths, perBit, demands)
		paid, least := dot(prices, used), dot(prices, cheapest)
		// Once the soft maximum's blur outweighs what is left to gain under it, sharpen it.
		if paid-least < slices.Max(used)-paid {
			sharpness *= 1.2
		}
		stepTowards(used, cheapest, sharpness)
		lower, upper = max(lower, least), min(upper, slices.Max(used))
	}
	return min(lower, upper), upper
}

// utilisations puts every demand on a shortest path.
func (s *search) utilisations(metric, perBit Metric, demands []topology.Demand) []float64 {
	used, atNode := make([]float64, len(metric)), make([]float64, len(s.distance))
	s.eachDestination(metric, func(bound []int) {
		clear(atNode)
		for _, i := range bound {
			atNode[demands[i].From] += demands[i].Rate
		}
		for _, node := range slices.Backward(s.order[1:]) {
			next := s.next[node]
			used[next.channel] += atNode[node] * perBit[next.channel]
			atNode[next.peer] += atNode[node]
		}
	})
	return used
}

// softMax sets prices that add up to 1, and rise exponentially with utilisation.
func softMax(prices, used []float64, sharpness float64) {
	peak, total := slices.Max(used), 0.0
	for i, u := range used {
		prices[i] = math.Exp(sharpness * (u - peak))
		total += prices[i]
	}
	for i := range prices {
		prices[i] /= total
	}
}

// stepTowards blends target into used, as far as lowers the soft maximum.
func stepTowards(used, target []float64, sharpness float64) {
	blend, prices := make([]float64, len(used)), make([]float64, len(used))
	low, high := 0.0, 1.0
	for range 20 {
		step := (low + high) / 2
		for i := range blend {
			blend[i] = used[i] + step*(target[i]-used[i])
		}
		if softMax(prices, blend, sharpness); dot(prices, target) < dot(prices, used) {
			low = step
		} else {
			high = step
		}
	}
	copy(used, blend)
}

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}
