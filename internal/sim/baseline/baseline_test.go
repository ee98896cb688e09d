package baseline

import (
	"flag"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/overlayd/overlayd/internal/base/topology"
)

var slowBounds = flag.Bool("slow-bounds", false, "also bound the reference instances that take seconds")

func busiest(g *topology.Graph, demands []topology.Demand, paths [][]Path) float64 {
	used := make([]float64, 2*len(g.Links))
	for i, demand := range demands {
		for _, path := range paths[i] {
			for _, channel := range path.Channels {
				_, _, figures := g.Channel(int(channel))
				used[channel] += demand.Rate * path.Share / figures.Capacity
			}
		}
	}
	return slices.Max(used)
}

func TestThreeWaysOfWhichTwoAreEqual(t *testing.T) {
	g := topology.Sketch("S-A A-D S-B B-D S-C:9ms C-D S-L L-D island")
	g.Node(g.ID("L")).Leaf = true
	demands := []topology.Demand{{From: g.ID("S"), To: g.ID("D"), Rate: 1.5e9}, {From: g.ID("S"), To: g.ID("island"), Rate: 9e9}}
	if got := busiest(g, demands, ShortestPath(g, Costs(g), demands)); got != 1.5 {
		t.Errorf("shortest path: %v", got)
	}
	if got := busiest(g, demands, EqualCostMultipath(g, Costs(g), demands)); got != 0.75 {
		t.Errorf("equal-cost multipath: %v", got)
	}
	if lower, upper := Optimum(g, demands); lower > 0.5+negligible || upper < 0.5-negligible || upper-lower > 0.005 {
		t.Errorf("optimum: %v to %v", lower, upper)
	}
	if got := Distances(g, Delays(g), demands); !slices.Equal(got, []float64{0.002, math.Inf(1)}) {
		t.Errorf("distances: %v", got)
	}
}

func TestCountlessEqualPathsAreListedAsFew(t *testing.T) {
	g := topology.Grid(20, 20)
	paths := EqualCostMultipath(g, Costs(g), []topology.Demand{{From: 1, To: 400}})[0]
	total := 0.0
	for _, path := range paths {
		total += path.Share
	}
	if len(paths) > len(g.Links) || math.Abs(total-1) > 1e-6 {
		t.Errorf("%d paths carry %v", len(paths), total)
	}
}

func TestReferenceInstances(t *testing.T) {
	const data = "../../../../shared/data/repetita/"
	if _, err := os.Stat(data); err != nil {
		t.Skip("reference data not present")
	}
	for name, want := range map[string]float64{
		"Abilene": 1.277, "Nsfnet": 1.451, "Rediris": 1.385, "Geant2012": 2.102, "Surfnet": 2.195, "Dfn": 1.623,
	} {
		t.Run(name, func(t *testing.T) {
			g, err := topology.Load(data + name + ".graph")
			if err != nil {
				t.Fatal(err)
			}
			demands, err := topology.LoadDemands(data+name+".0000.demands", g)
			if err != nil {
				t.Fatal(err)
			}
			weights, _ := Weights(g)
			if got := busiest(g, demands, EqualCostMultipath(g, weights, demands)); math.Abs(got-want) > 0.0005 {
				t.Errorf("equal-cost multipath: got %v, want %v", got, want)
			}
			if (name == "Dfn" || name == "Rediris" || name == "Nsfnet") && !*slowBounds {
				return
			}
			lower, upper := Optimum(g, demands)
			t.Logf("optimum: %.4f to %.4f", lower, upper)
			if lower < 0.89 || lower > 0.901 || upper < 0.898 || upper > 0.92 {
				t.Error("the bounds are not close around 0.90")
			}
		})
	}
}
