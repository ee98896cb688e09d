package sim_test

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay/routing"
)

// stage is a network whose nodes do as the test says.
type stage struct{ *sim.Network }

func newStage(t *testing.T, graph *topology.Graph) stage {
	t.Helper()
	return stage{simtest.New(t, graph, sim.Config{Protocol: newScripted, Seed: 1})}
}

func (s stage) node(name string) *scripted { return s.Protocol(s.ID(name)).(*scripted) }

func (s stage) output(at string, out routing.Output) {
	s.node(at).out = out
	_ = s.Inject(s.ID(at), 0, nil)
	s.Run(0)
}

func (s stage) send(from, to, text string, inBand bool) {
	link := s.node(from).linkTo(s.ID(to))
	s.output(from, routing.Output{Messages: []routing.Message{{Link: link, Data: []byte(text), InBand: inBand}}})
}

// route splits evenly over the neighbours.
func (s stage) route(at, to string, via ...string) {
	route := routing.Route{To: s.ID(to)}
	for _, peer := range via {
		route.Next = append(route.Next, routing.NextHop{Link: s.node(at).linkTo(s.ID(peer)), Share: 1 / float64(len(via))})
	}
	s.output(at, routing.Output{Routes: []routing.Route{route}})
}

func (s stage) path(names string) {
	nodes := strings.Fields(names)
	path := routing.Path{Share: 1}
	for i, name := range nodes[1:] {
		path.Hops = append(path.Hops, routing.Hop{Link: s.node(nodes[i]).linkTo(s.ID(name)), To: s.ID(name)})
	}
	s.output(nodes[0], routing.Output{Routes: []routing.Route{{To: s.ID(nodes[len(nodes)-1]), Paths: []routing.Path{path}}}})
}

func (s stage) expect(t *testing.T, from, to string, want ...string) {
	t.Helper()
	var got []string
	for _, path := range s.Trace(s.ID(from), s.ID(to)) {
		got = append(got, fmt.Sprint(s.Names(path.Nodes), ": ", path.Share, " ", path.Outcome))
	}
	if !slices.Equal(got, want) {
		t.Errorf("trace: got %q, want %q", got, want)
	}
}

func TestLossDelaysReliableMessagesAndDropsThoseInBand(t *testing.T) {
	for _, inBand := range []bool{false, true} {
		g := topology.Sketch("A-B:10ms")
		g.Links[0].Loss = 0.3
		s := newStage(t, g)
		var sent []string
		for i := range 1000 {
			sent = append(sent, strconv.Itoa(i))
			s.send("A", "B", sent[i], inBand)
		}
		s.Run(11 * time.Millisecond)
		early := len(s.node("B").received)
		s.Run(time.Second)
		got := s.node("B").received
		if inBand && (early != len(got) || len(got) < 650 || len(got) > 750) {
			t.Errorf("in band: %d on time, %d in all", early, len(got))
		}
		if !inBand && (early > 50 || !slices.Equal(got, sent)) {
			t.Errorf("reliable: %d on time, %d in all", early, len(got))
		}
		if want := (sim.Control{Messages: 1000, Bytes: 2890}); s.Control() != want {
			t.Errorf("counted %+v", s.Control())
		}
	}
}

func TestEndsLearnOfABreakApart(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B"))
	s.FailLink(0)
	s.send("A", "B", "lost", false)
	s.Run(5 * time.Second)
	s.RestoreLink(0)
	s.Run(time.Second)
	a, b := s.node("A"), s.node("B")
	for _, end := range []*scripted{a, b} {
		if want := []string{"up", "suspect", "down", "up"}; !slices.Equal(end.story(), want) {
			t.Fatalf("got %v", end.story())
		}
	}
	if a.events[1].at == b.events[1].at || a.events[2].at == b.events[2].at || len(b.received) > 0 {
		t.Errorf("A saw %v; B saw %v and got %v", a.events, b.events, b.received)
	}
	if now := a.events[3].link; now.ID == a.events[0].link.ID || now.PeerLink != b.events[3].link.ID {
		t.Errorf("new link is %+v", now)
	}
}

func TestShortSilenceLosesNoReliableMessage(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B"))
	s.FailLink(0)
	s.send("A", "B", "held", false)
	s.Run(500 * time.Millisecond)
	s.RestoreLink(0)
	s.Run(5 * time.Second)
	if b := s.node("B"); !slices.Equal(b.story(), []string{"up", "suspect", "measured"}) || !slices.Equal(b.received, []string{"held"}) {
		t.Errorf("B saw %v and got %v", b.story(), b.received)
	}
}

func TestRestartForgetsEverything(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B"))
	s.route("A", "B", "B")
	s.Run(time.Minute)
	s.RestartNode(s.ID("A"))
	s.Run(time.Second)
	s.expect(t, "A", "B", "A: 1 no route")
	if a := s.node("A"); len(a.events) != 1 || a.events[0].at > time.Second {
		t.Errorf("A saw %v", a.events)
	}
	if got := s.node("B").story(); !slices.Equal(got, []string{"up", "down", "up"}) {
		t.Errorf("B saw %v", got)
	}
}

func TestRelayLeavesABrokenExplicitPath(t *testing.T) {
	s := newStage(t, topology.Sketch("S-A A-D A-B B-D A-C C-D"))
	s.path("S A D")
	s.path("A C D")
	s.expect(t, "S", "D", "S A D: 1 delivered")
	s.FailLink(s.Link(s.ID("A"), s.ID("D")))
	s.expect(t, "S", "D", "S A: 1 dead link")
	s.Run(300 * time.Millisecond)
	s.expect(t, "S", "D", "S A C D: 1 delivered")
	s.route("A", "D", "B", "C")
	s.route("B", "D", "D")
	s.expect(t, "S", "D", "S A B D: 0.5 delivered", "S A C: 0.5 no route")
}

func TestLeavesDoNotRelay(t *testing.T) {
	g := topology.Sketch("A-L L-B")
	g.Node(g.ID("L")).Leaf = true
	s := newStage(t, g)
	s.path("A L B")
	s.expect(t, "A", "B", "A L: 1 not relayed")
	if s.Connected(1, 3) || !s.Connected(1, 2) || !s.Connected(2, 3) {
		t.Error("a leaf must be reachable, and join nothing")
	}
}

func TestLoopsAreSeenHoweverBrief(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B B-C C-A C-D"))
	s.WatchLoops()
	s.route("A", "D", "B")
	s.route("B", "D", "C")
	s.route("C", "D", "A")
	s.expect(t, "A", "D", "A B C A: 1 looped")
	probe := s.Send(s.ID("A"), s.ID("D"))
	s.Run(time.Second)
	if probe.Outcome != sim.Looped || s.Names(s.FindLoop(s.ID("D"))) != "A B C" {
		t.Errorf("probe %v, loop %v", probe.Outcome, s.FindLoop(s.ID("D")))
	}
	s.route("C", "D", "D")
	if loops, count := s.Loops(); count != 1 || s.Names(loops[0].Nodes) != "C A B" || s.FindLoop(s.ID("D")) != nil {
		t.Errorf("saw %v", loops)
	}
}

func TestProbesWaitForARouteWithinBounds(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B:5ms"))
	expired := s.Send(1, 2)
	s.Run(sim.MaxWait)
	var probes []*sim.Probe
	for range sim.MaxWaiting + 1 {
		probes = append(probes, s.Send(1, 2))
	}
	s.Run(time.Second)
	s.route("A", "B", "B")
	s.Run(time.Second)
	last, extra := probes[sim.MaxWaiting-1], probes[sim.MaxWaiting]
	if expired.Outcome != sim.NoRoute || extra.Outcome != sim.NoRoute ||
		last.Outcome != sim.Delivered || last.Ended-last.Sent != 1005*time.Millisecond {
		t.Errorf("expired %+v, last %+v, extra %+v", expired, last, extra)
	}
}

func TestDemandsAreReportedAndLoadTheirLinks(t *testing.T) {
	g := topology.Sketch("A-B B-C")
	g.Links[0].Capacity = 10e6
	s := newStage(t, g)
	s.route("A", "C", "B")
	s.route("B", "C", "C")
	flow := s.Start(topology.Demand{From: 1, To: 3, Rate: 20e6})
	s.Run(time.Second)
	a, b := s.node("A"), s.node("B")
	if len(a.wants) != 5 || a.wants[4].Rate != 20e6 || len(b.wants) != 5 || !b.wants[4].Transit || len(s.node("C").wants) > 0 {
		t.Errorf("A was told %v, and B %v", a.wants, b.wants)
	}
	first, second := a.links[a.linkTo(2)], b.links[b.linkTo(3)]
	if first.Load != 20e6 || first.Loss != 0 || first.Queue != 50*time.Millisecond || math.Abs(second.Load-10e6) > 1 || s.MaxUtilization() != 2 {
		t.Errorf("links %+v and %+v, utilization %v", first, second, s.MaxUtilization())
	}
	flow.Stop()
	s.Run(time.Second)
	if len(a.wants) != 5 || len(b.wants) != 5 || a.links[first.ID].Load != 0 {
		t.Errorf("after stopping: %d and %d reports, link %+v", len(a.wants), len(b.wants), a.links[first.ID])
	}
}

func TestSwallowedPathsAreReportedAsFailed(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B B-C"))
	s.path("A B C")
	s.Swallow(2, true)
	s.Start(topology.Demand{From: 1, To: 3})
	s.expect(t, "A", "C", "A B: 1 not relayed")
	if wants := s.node("A").wants; len(wants[0].Failed) != 1 {
		t.Errorf("A was told %v", wants)
	}
}

func TestConvergenceCountsFromTheLastInterruption(t *testing.T) {
	s := newStage(t, topology.Sketch("A-B:10ms A-C C-B"))
	pairs := []topology.Demand{{From: 1, To: 2}}
	if got := s.Converge(pairs, time.Second); got.Converged {
		t.Errorf("with no route: %+v", got)
	}
	s.route("C", "B", "B")
	for i, via := range [][]string{{"B"}, nil, {"B"}, {"C"}} {
		s.After(time.Duration(i+1)*time.Second, func() { s.route("A", "B", via...) })
	}
	want := sim.Convergence{Converged: true, After: 3 * time.Second, Settled: true, SettledAfter: 4 * time.Second}
	if got := s.Converge(pairs, 5*time.Second); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestBreachesOfContractAreReported(t *testing.T) {
	for want, out := range map[string]routing.Output{
		"add up to 1":    {Routes: []routing.Route{{To: 2, Next: []routing.NextHop{{Link: 1, Share: 0.5}}}}},
		"another member": {Routes: []routing.Route{{To: 9, Next: []routing.NextHop{{Link: 1, Share: 1}}}}},
		"does not end":   {Routes: []routing.Route{{To: 2, Paths: []routing.Path{{Share: 1}}}}},
		"too long":       {Messages: []routing.Message{{Link: 1, InBand: true, Data: make([]byte, routing.MaxInBandSize+1)}}},
	} {
		net, err := sim.New(topology.Sketch("A-B"), sim.Config{Protocol: newScripted})
		if err != nil {
			t.Fatal(err)
		}
		stage{net}.output("A", out)
		if err := net.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestKeysDetectForgery(t *testing.T) {
	keys := sim.Keys{Self: 1, Members: 2}
	signature := keys.Sign([]byte("hello"))
	if !keys.Verify(1, []byte("hello"), signature) {
		t.Error("a true signature fails")
	}
	outsider := sim.Keys{Self: 3}.Sign([]byte("hello"))
	if keys.Verify(2, []byte("hello"), signature) || keys.Verify(1, []byte("jello"), signature) ||
		keys.Verify(1, []byte("hello"), signature[:63]) || keys.Verify(3, []byte("hello"), outsider) {
		t.Error("a forgery passes")
	}
}
