//go:build linux

package balance

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim/experiment"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fork returns the fixture at a thousandth of its rates, and what the simulator makes of it.
func fork(t *testing.T) (Input, Figures) {
	setup, err := experiment.Request{Topology: "testdata/fork.json", Demands: "testdata/fork.demands"}.Setup()
	must(t, err)
	in, err := Scale(setup.Graph, setup.Demands, 2e6)
	must(t, err)
	simulated, err := in.Simulate(setup.Protocols, 1)
	must(t, err)
	return in, simulated[0]
}

func TestScalingKeepsTheLoads(t *testing.T) {
	in, simulated := fork(t)
	if want := []float64{0.375, 0, 0.1875, 0.0625}; in.Factor != 0.001 || !slices.Equal(simulated.Loads, want) {
		t.Errorf("factor %v and loads %v, want 0.001 and %v", in.Factor, simulated.Loads, want)
	}
}

func TestWhatTheLabCannotBuildIsRefused(t *testing.T) {
	behindLeaf := topology.Sketch("A-B B-C")
	behindLeaf.Nodes[1].Leaf = true
	for want, c := range map[string]struct {
		graph *topology.Graph
		rate  float64
	}{
		"too large":            {topology.Numbered(MaxNodes + 1), 1},
		"nothing to measure":   {topology.Sketch("A-B"), 0},
		"raise -total":         {topology.Sketch("A-B"), 1e12},
		`node "D" has no path`: {topology.Sketch("A-B D"), 1},
		`node "C" has no path`: {behindLeaf, 1},
	} {
		_, err := Scale(c.graph, []topology.Demand{{From: 1, To: 2, Rate: c.rate}}, 1e6)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFiguresOfTheTraffic(t *testing.T) {
	counted := traffic{streams: []stream{{sent: 30, arrived: 30, delays: 30 * time.Millisecond}, {sent: 20, arrived: 10, delays: 50 * time.Millisecond}, {}}}
	if f := counted.figures(); f.Goodput != 0.8 || math.Abs(f.Delay-2) > 1e-9 || f.Fairness != 0.9 {
		t.Errorf("got %+v", f)
	}
}

func TestReport(t *testing.T) {
	in, simulated := fork(t)
	in.Graph.Name = "<fork>"
	report, dir := in.NewReport(nil), t.TempDir()
	report.Add(Compare("adaptive", simulated, Measured{Figures: Figures{Loads: []float64{0.5, 0, 0.1875, 0}}, BusyCPU: 1}))
	var text strings.Builder
	must(t, report.WriteTables(&text))
	for _, want := range []string{"0.38 / 0.50", "0.047, 0.125", "saturated"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in:\n%s", want, &text)
		}
	}
	must(t, report.Save(dir))
	for name, parse := range map[string]func([]byte, any) error{"balance.json": json.Unmarshal, "balance.svg": xml.Unmarshal} {
		saved, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		must(t, parse(saved, new(struct{})))
	}
}

func TestTheLabAgreesWhereThereIsOnePath(t *testing.T) {
	in, simulated := fork(t)
	in.Graph.Nodes[1].Leaf = true
	l := lab.New(t)
	binary := os.Getenv("OVERLAYD_E2E_BINARY")
	if binary == "" {
		var err error
		binary, err = lab.Build(lab.Overlayd, t.TempDir())
		must(t, err)
	}
	measured := in.Measure(t, l, Options{Binary: binary, Settle: 3 * time.Second, Duration: 3 * time.Second, Flows: 4})
	// No packet can beat the cables: 15 ms for three quarters of them, and 10 ms for the rest.
	if c := Compare("", simulated, measured); c.WorstGap > 0.15 || measured.Goodput < 0.8 || measured.Delay < 13 {
		t.Errorf("got %+v", c)
	}
}
