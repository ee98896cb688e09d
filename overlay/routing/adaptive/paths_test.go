package adaptive

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// scene is a settled network with traffic from S to D.
type scene struct {
	*sim.Network
	t    *testing.T
	flow *sim.Flow
}

func play(t *testing.T, g *topology.Graph, rate float64) scene {
	net := simtest.New(t, g, sim.Config{Protocol: New, Seed: 1})
	net.Run(time.Second)
	s := scene{net, t, net.Start(topology.Demand{From: net.ID("S"), To: net.ID("D"), Rate: rate})}
	net.Run(0)
	return s
}

func (s scene) paths() []routing.Path { return s.Route(s.ID("S"), s.ID("D")).Paths }

// listed names each path's nodes, with a star on those that have a share.
func (s scene) listed() string {
	var paths []string
	for _, path := range s.paths() {
		var name string
		for _, hop := range path.Hops {
			name += s.Name(hop.To)
		}
		if path.Share > 0 {
			name += "*"
		}
		paths = append(paths, name)
	}
	return strings.Join(paths, " ")
}

func (s scene) expect(after time.Duration, want string) {
	s.t.Helper()
	s.Run(after)
	if got := s.listed(); got != want {
		s.t.Fatalf("at %v the paths are %q, want %q", s.Now(), got, want)
	}
}

const diamond = "S-A:2ms A-D:2ms S-B:5ms B-D:5ms"

func TestAlternativesAreListedAtOnce(t *testing.T) {
	for sketch, want := range map[string]string{
		diamond:                   "AD* BD",
		"S-D:2ms S~D:10ms":        "D* D",
		"S-D S-R:50ms R-D:50ms":   "D* RD",
		"S-A S~A A-D":             "AD* AD",
		diamond + " A-C C-D:2ms":  "AD* ACD BD",
		"S~A A~D S~B B~D:2ms B-X": "BD* AD", // B has a wire
		"S-D:9ms S-A:1ms A-D:1ms S-B:2ms B-D:2ms S-C:3ms C-D:3ms S-E:8ms E-D:8ms": "AD* BD CD D",
	} {
		play(t, topology.Sketch(sketch), 0).expect(0, want)
	}
}

func TestLossyLinkLosesToACleanRelayEvenWhenThatIsFull(t *testing.T) {
	g := topology.Sketch("S-D:2500us S-R:7500us R-D:7500us")
	g.Links[0].Loss = 0.3
	play(t, g, 1.2*topology.DefaultCapacity).expect(10*time.Second, "RD* D")
}

func TestMeteredLinkIsALastResort(t *testing.T) {
	g := topology.Sketch("S-D:1ms S-A:20ms A-D:20ms")
	g.Links[0].Metered = true
	s := play(t, g, 2*topology.DefaultCapacity)
	s.OnMessage = func(m sim.Message) {
		if m.Link == 0 {
			t.Errorf("at %v the metered link carried %x", s.Now(), m.Data)
		}
	}
	s.expect(10*time.Second, "AD* D")
	s.OnMessage = nil
	s.FailLink(2)
	s.expect(400*time.Millisecond, "D* AD")
}

func TestTrafficLeavesASilentLinkAndReturns(t *testing.T) {
	for _, use := range []float64{0, 0.1, 0.4} {
		for _, outage := range []time.Duration{0, 10 * time.Second} {
			s := play(t, topology.Sketch(diamond), use*topology.DefaultCapacity)
			for range 3 {
				s.FailLink(1)
				s.expect(200*time.Millisecond, "BD* AD")
				s.Run(outage)
				s.RestoreLink(1)
				s.expect(8*time.Second, "AD* BD")
			}
		}
	}
}

func TestRelayRepairsBeforeTheSourceHasHeard(t *testing.T) {
	// R's only other neighbours are upstream, so its table has no way round yet.
	s := play(t, topology.Sketch("S-R:50ms R-D:1ms R-X:5ms X-D:30ms"), 0)
	s.Run(time.Second)
	s.CloseLink(1)
	s.Run(time.Millisecond)
	if next := s.Route(s.ID("R"), s.ID("D")).Next; len(next) > 0 {
		t.Fatalf("R already has %+v", next)
	}
	s.expect(0, "RD* RXD")
	if got := s.Trace(s.ID("S"), s.ID("D")).Main(); s.Names(got.Nodes) != "S R X D" {
		t.Errorf("frames go %s", s.Names(got.Nodes))
	}
}

func TestWanderingDelaysSwapSeldom(t *testing.T) {
	for _, swing := range []float64{0.05, 0.3, 0.8} {
		s := play(t, topology.Sketch("S-D:20ms S-D:20ms"), 1e6)
		swaps, first := 0, s.paths()[0]
		for tick := range 1200 {
			offset := time.Duration(swing * math.Sin(float64(tick)/8) * float64(20*time.Millisecond))
			s.SetDelay(0, 20*time.Millisecond+offset)
			s.SetDelay(1, 20*time.Millisecond-offset)
			s.Run(100 * time.Millisecond)
			paths := s.paths()
			if !paths[0].Same(first) {
				swaps, first = swaps+1, paths[0]
			}
			if paths[0].Cost >= paths[1].Cost || paths[0].Share < 0.5 {
				t.Fatalf("swing %v: costs or shares disagree with the order: %+v", swing, paths)
			}
		}
		if swaps > 3 || (swing > 0.1 && swaps == 0) {
			t.Errorf("swing %v: %d swaps in two minutes", swing, swaps)
		}
	}
}

func TestAStandbyGainsNoPlaceByRecovering(t *testing.T) {
	s := play(t, topology.Sketch("S-A:10ms A-D:10ms S-B:10ms B-D:10500us"), 1e6)
	s.expect(time.Second, "AD* BD")
	s.SetDelay(2, 9*time.Millisecond) // quicker, but within the margin
	s.expect(time.Second, "AD* BD")
	s.FailLink(2)
	s.Run(300 * time.Millisecond)
	s.RestoreLink(2)
	s.expect(10*time.Second, "AD* BD")
}

func TestPathThatDeliversNothingIsReplacedAndTriedAgain(t *testing.T) {
	s := play(t, topology.Sketch(diamond+" S-C:6ms C-D:6ms S-E:7ms E-D:7ms S-F:8ms F-D:8ms"), 1e6)
	s.Swallow(s.ID("A"), true)
	s.expect(time.Second, "BD* CD ED FD")
	tried := 0
	for range 1200 {
		if s.Run(100 * time.Millisecond); strings.Contains(s.listed(), "AD*") {
			tried++
		}
	}
	if tried > 20 {
		t.Errorf("the dead path had traffic for %d of 1200 looks", tried)
	}
	s.Swallow(s.ID("A"), false)
	s.expect(maxShun+time.Second, "AD* BD CD FD")
}

func TestFailedPathStaysListedWhileThereIsRoom(t *testing.T) {
	s := play(t, topology.Sketch(diamond), 1e6)
	s.Swallow(s.ID("A"), true)
	s.expect(time.Minute, "BD* AD")
	s.Swallow(s.ID("A"), false)
	s.expect(minShun+time.Second, "AD* BD")
}

func TestSilentWithoutTraffic(t *testing.T) {
	s := play(t, topology.Sketch(diamond), 1.5*topology.DefaultCapacity)
	s.expect(10*time.Second, "AD* BD*")
	s.flow.Stop()
	s.Run(2 * time.Second)
	before := s.Control()
	s.expect(time.Hour, "")
	// Nor does a trickle, such as gossip, wake anything.
	s.Start(topology.Demand{From: s.ID("S"), To: s.ID("D"), Rate: 2000})
	s.expect(time.Minute, "AD* BD")
	if sent := s.Control().Since(before); sent.Messages > 0 {
		t.Errorf("sent %+v", sent)
	}
}

func TestDestinationsAreBounded(t *testing.T) {
	p := alone(t, 1, maxDestinations+2)
	for id := range overlay.NodeID(maxDestinations + 10) {
		p.Want(0, routing.Demand{To: id})
	}
	if p.Advance(0); len(p.destinations) != maxDestinations {
		t.Errorf("%d destinations", len(p.destinations))
	}
	if out := p.Advance(linger); len(p.destinations) != 0 || out.Deadline != routing.Never {
		t.Errorf("%d destinations outlast their traffic", len(p.destinations))
	}
}

func TestFailuresAreBounded(t *testing.T) {
	var d destination
	for link := range overlay.LinkID(maxFailures + 1) {
		d.fail(0, []routing.Hop{{Link: link}})
	}
	if len(d.failures) != maxFailures || slices.ContainsFunc(d.failures, func(f failure) bool { return f.hops[0].Link == 0 }) {
		t.Errorf("remembered %+v", d.failures)
	}
}

func TestSettings(t *testing.T) {
	for _, bad := range []map[string]string{{"paths": "0"}, {"paths": "5"}, {"hold": "-1s"}, {"hold": "soon"}} {
		if _, err := New(routing.Config{Settings: bad}); err == nil {
			t.Errorf("%v was accepted", bad)
		}
	}
	net := simtest.New(t, topology.Sketch(diamond), sim.Config{Protocol: New, Settings: map[string]string{"paths": "1"}})
	net.Start(topology.Demand{From: net.ID("S"), To: net.ID("D")})
	scene{Network: net, t: t}.expect(time.Second, "AD*")
}
