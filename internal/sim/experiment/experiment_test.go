package experiment

import (
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/overlay/routing"
)

const triangle = "../../base/topology/testdata/triangle"

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > 1e-3 {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// The triangle's links carry 10 Mbit/s but for one, and its demands are 12 and 1.5.
func TestLoadFiguresOnATriangle(t *testing.T) {
	report := mustRun(t, Request{Topology: triangle + ".graph", Demands: triangle + ".demands", Protocols: []string{"adaptive"}, Flows: true})
	shortest := report.Baselines[0]
	const served, small = 10.0 / 12, 1.5005
	near(t, "utilization", shortest.MaxUtilization, 1.2)
	near(t, "goodput", shortest.Goodput, (10+small)/(12+small))
	near(t, "fairness", shortest.Fairness, (served+1)*(served+1)/(2*(served*served+1)))
	near(t, "mean delay", shortest.MeanDelay, 1.75)
	near(t, "loaded delay", shortest.LoadedDelay, (10*51.5+small*(2+1.2*small/(10-small)))/(10+small))
	near(t, "best delay", report.BestDelay, 1.75)
	if *shortest.Busiest != (Ends{From: "0", To: "1"}) {
		t.Errorf("busiest link: %v", shortest.Busiest)
	}
	if optimum := 12 / 12.5; report.Optimum.Lower > optimum+1e-6 || report.Optimum.Upper < optimum-1e-6 || report.Optimum.Lower < 0.95 {
		t.Errorf("optimum: %+v", report.Optimum)
	}

	adaptive, direct := report.Results[0], report.Results[0].Flows[0].Paths[0]
	if !slices.Equal(direct.Nodes, []string{"0", "1"}) {
		direct = adaptive.Flows[0].Paths[1]
	}
	near(t, "utilization from the flows", adaptive.MaxUtilization, max(12*direct.Share/10, 12*(1-direct.Share)/2.5))
}

func TestEventsAreUndergoneAndTheEndIsMeasured(t *testing.T) {
	request := Request{
		Topology: "grid:3x2", Protocols: []string{"loopfree", "FCDR", "loopfree"}, Flows: true,
		Script: []string{"1s fail node 2", "2s set link 4 5 delay=11ms"},
	}
	report := mustRun(t, request)
	if len(report.Results) != 2 || report.Nodes != 6 || report.Links != 7 || report.Pairs != 30 || report.Optimum != nil {
		t.Fatalf("got %+v", report)
	}
	near(t, "best delay", report.BestDelay, 8) // the line 1 4 5 6 3 is left
	for _, result := range report.Results {
		if result.Delivery != 1 || result.Upset.Delivery >= 1 || result.Upset.Delivery < 0.9 || result.Upset.Reconverged == nil {
			t.Errorf("%s delivers %v, and during the events %+v", result.Protocol, result.Delivery, result.Upset)
		}
		near(t, "mean delay", result.MeanDelay, 8)
		near(t, "stretch", result.Stretch, 1)
		if dead, detour := result.Flows[0], result.Flows[1]; len(dead.Paths) > 0 || strings.Join(detour.Paths[0].Nodes, " ") != "1 4 5 6 3" {
			t.Errorf("%s has %+v and %+v", result.Protocol, dead, detour)
		}
	}
	if !reflect.DeepEqual(report, mustRun(t, request)) {
		t.Error("the same request gave another report")
	}
}

// mute runs a protocol, and sends none of its messages.
type mute struct{ routing.Protocol }

func (m mute) Advance(now routing.Time) routing.Output {
	out := m.Protocol.Advance(now)
	out.Messages = nil
	return out
}

func TestAProtocolThatFailsIsSeenToFail(t *testing.T) {
	report, err := Run(Setup{Graph: topology.Line(3), Protocols: []Protocol{{New: func(config routing.Config) (routing.Protocol, error) {
		protocol, err := protocols.New("loopfree", config)
		return mute{protocol}, err
	}}}})
	if err != nil {
		t.Fatal(err)
	}
	if result := report.Results[0]; result.Converged != nil || result.Delivery > 0.67 || result.ControlBytes != 0 {
		t.Errorf("converged %v, delivery %v, %d bytes", result.Converged, result.Delivery, result.ControlBytes)
	}
}

func TestGraphsWithNothingToRoute(t *testing.T) {
	for nodes := 1; nodes <= 2; nodes++ {
		g := topology.Numbered(nodes)
		constructor, _ := protocols.Lookup(protocols.Default)
		setup := Setup{Graph: g, Protocols: []Protocol{{New: constructor}}, Demands: g.AllPairs()}
		report, err := Run(setup)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := json.Marshal(report); err != nil {
			t.Error(err)
		}
	}
}

func TestLargeGraphsAreSampled(t *testing.T) {
	for nodes, want := range map[int]int{50: 2450, 51: sampleSize} {
		e := experiment{Setup: Setup{Graph: topology.Line(nodes)}, report: &Report{}}
		e.choosePairs()
		distinct := slices.DeleteFunc(slices.Compact(e.pairs), func(d topology.Demand) bool { return d.From == d.To || int(d.To) > nodes })
		if len(distinct) != want || e.report.Sampled != strings.Contains(e.report.Notes[0], "sample") || e.report.Sampled != (nodes > 50) {
			t.Errorf("%d nodes: %d pairs, %q", nodes, len(distinct), e.report.Notes)
		}
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	for want, request := range map[string]Request{
		`no protocol "ospf"`:   {Protocols: []string{"ospf"}},
		"has no value":         {Settings: []string{"radius"}},
		"not being run":        {Settings: []string{"fsr.radius=3"}},
		`no setting "colour"`:  {Protocols: []string{"all"}, Settings: []string{"fsr.colour=red"}},
		"from 1 to 100000":     {Pairs: "100001"},
		"leave out --pairs":    {Pairs: "3", Demands: triangle + ".demands"},
		"--event:2: the topol": {Script: []string{"1 fail node 1", "2 fail node 9"}},
		"cannot read nowhere":  {Events: "nowhere"},
	} {
		request.Topology = "line:3"
		setup, err := request.Setup()
		if err == nil {
			_, err = Run(setup)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
