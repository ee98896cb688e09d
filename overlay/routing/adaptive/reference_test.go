package adaptive

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
)

var everyInstance = flag.Bool("repetita", false, "run the large REPETITA instances too")

const referenceData = "../../../../shared/data"

func reference(tb testing.TB, name string) *topology.Graph {
	if _, err := os.Stat(referenceData); err != nil {
		tb.Skip("reference data not present")
	}
	g, err := topology.Load(filepath.Join(referenceData, name))
	if err != nil {
		tb.Fatal(err)
	}
	return g
}

func TestRepetita(t *testing.T) {
	const optimum = 0.9
	names := []string{"Abilene", "Nsfnet"}
	if *everyInstance {
		names = append(names, "Rediris", "Geant2012", "Surfnet", "Dfn")
	}
	var ratios []float64
	for _, name := range names {
		g := reference(t, "repetita/"+name+".graph")
		demands, err := topology.LoadDemands(filepath.Join(referenceData, "repetita", name+".0000.demands"), g)
		if err != nil {
			t.Fatal(err)
		}
		net := simtest.New(t, g, sim.Config{Protocol: New, Seed: 1})
		net.StartAll(demands)
		ratios = append(ratios, settle(t, net)/optimum)
		t.Logf("%s: %.3f times the optimum; now with a link failed", name, ratios[len(ratios)-1])
		net.FailLink(len(g.Links) / 2)
		settle(t, net)
	}
	if slices.Sort(ratios); ratios[len(ratios)/2] > 1.10 || slices.Max(ratios) > 1.25 {
		t.Errorf("the busiest links stand at %.3f times the optimum", ratios)
	}
}

func TestPlanetLabDelay(t *testing.T) {
	const best = 71300 * time.Microsecond
	g := reference(t, "netjson/planetlab-48.json")
	net := simtest.New(t, g, sim.Config{Protocol: New, Seed: 1})
	pairs := g.AllPairs()
	net.Run(time.Second)
	net.StartAll(pairs)
	net.Run(time.Second)
	var total float64
	for _, pair := range pairs {
		for _, path := range net.Trace(pair.From, pair.To) {
			if total += path.Share * float64(path.Delay); path.Outcome != sim.Delivered {
				t.Fatalf("%+v is not delivered", pair)
			}
		}
	}
	mean := time.Duration(total) / time.Duration(len(pairs))
	if t.Logf("mean delay %v", mean); mean > best*103/100 {
		t.Errorf("that is over 3%% above the best paths' %v", best)
	}
}
