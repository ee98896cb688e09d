package antnet

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/overlay/routing"
)

// sharesOf returns the share of each path, averaged over some seconds.
func sharesOf(net *sim.Network, flow topology.Demand, seconds int) map[string]float64 {
	shares := map[string]float64{}
	for range 10 * seconds {
		net.Run(100 * time.Millisecond)
		for _, path := range net.Trace(flow.From, flow.To) {
			shares[net.Names(path.Nodes)] += path.Share / float64(10*seconds)
		}
	}
	return shares
}

func withCapacity(graph *topology.Graph, capacity float64) *topology.Graph {
	for i := range graph.Links {
		graph.Links[i].Capacity = capacity
	}
	return graph
}

// The paper's figure is missing from its text, which names the two paths and eight routers.
func TestPapersExperiment(t *testing.T) {
	const first, second = "R1 R2 R3 R4", "R1 R8 R4"
	for seed := range uint64(10) {
		graph := topology.Sketch("R1-R2 R2-R3 R3-R4 R1-R8:4ms R8-R4:4ms R1-R5:5ms R5-R6:5ms R6-R7:5ms R7-R4:5ms")
		net := settled(t, withCapacity(graph, 10e6), sim.Config{Seed: seed})
		flow := topology.Demand{From: net.ID("R1"), To: net.ID("R4"), Rate: 0.2e6}
		net.Start(flow)
		if shares := sharesOf(net, flow, 5); shares[first] < 0.95 {
			t.Errorf("seed %d: traffic starts on %v", seed, shares)
		}

		// The queue fills but does not overflow, so only routing could lose a packet.
		net.SetCrossTraffic(net.Link(net.ID("R2"), net.ID("R3")), net.ID("R2"), 9.7e6)
		round := net.Fact(flow.From, "round")
		var probes []*sim.Probe
		for range 5000 {
			probes = append(probes, net.Send(flow.From, flow.To))
			net.Run(2 * time.Millisecond)
		}
		shares := sharesOf(net, flow, 10)
		if shares[second] < 0.95 || net.Fact(flow.From, "round") != round {
			t.Errorf("seed %d: under cross traffic, foragers alone left it on %v", seed, shares)
		}
		for _, probe := range probes {
			if probe.Outcome != sim.Delivered {
				t.Fatalf("seed %d: the packet sent at %v was %v", seed, probe.Sent, probe.Outcome)
			}
		}

		net.SetCrossTraffic(net.Link(net.ID("R2"), net.ID("R3")), net.ID("R2"), 0)
		net.Run(20 * time.Second)
		if shares := sharesOf(net, flow, 5); shares[first] < 0.95 {
			t.Errorf("seed %d: traffic did not return, but is on %v", seed, shares)
		}
	}
}

func TestLoadSpreadsOverSeveralTrails(t *testing.T) {
	for seed := range uint64(5) {
		graph := topology.Sketch("A-P:2ms P-B:3ms A-Q:3ms Q-B:4ms A-R:4ms R-B:5ms")
		net := settled(t, withCapacity(graph, 20e6), sim.Config{Seed: seed})
		flow := topology.Demand{From: net.ID("A"), To: net.ID("B"), Rate: 45e6}
		net.Start(flow)
		net.Run(15 * time.Second)
		shares := sharesOf(net, flow, 20)
		for _, path := range []string{"A P B", "A Q B", "A R B"} {
			if shares[path] < 0.15 || shares[path] > 20.0/45 {
				t.Errorf("seed %d: shares %v", seed, shares)
			}
		}
	}
}

func TestForagersFindWhatTheRoundMissed(t *testing.T) {
	for seed := range uint64(5) {
		net := settled(t, topology.Sketch("R-A R-P R-Q R-B A-X:40ms X-Y:40ms Y-B:40ms"), sim.Config{Seed: seed})
		for _, link := range []int{4, 5, 6} {
			net.SetDelay(link, 100*time.Microsecond)
		}
		flow := topology.Demand{From: net.ID("A"), To: net.ID("B"), Rate: 1e6}
		net.Start(flow)
		net.Run(30 * time.Second)
		if shares := sharesOf(net, flow, 5); shares["A X Y B"] < 0.9 {
			t.Errorf("seed %d: shares %v", seed, shares)
		}
	}
}

func TestMeteredLinkWaitsUntilItIsNeeded(t *testing.T) {
	graph := topology.Sketch("A-B A-R:30ms R-B:30ms")
	graph.Links[0].Metered = true
	net := settled(t, graph, sim.Config{})
	tap(net, func(sent sim.Message, _ message) {
		if sent.Link == 0 {
			t.Errorf("%x crossed the metered link", sent.Data)
		}
	})
	flow := topology.Demand{From: net.ID("A"), To: net.ID("B"), Rate: 1e6}
	net.Start(flow)
	if shares := sharesOf(net, flow, 20); len(shares) != 1 || shares["A R B"] == 0 {
		t.Errorf("shares %v", shares)
	}
	net.OnMessage = nil
	net.FailLink(2)
	net.Run(3 * time.Second)
	if shares := sharesOf(net, flow, 1); len(shares) != 1 || shares["A B"] == 0 {
		t.Errorf("after the failure, shares %v", shares)
	}
}

func TestRelayThatPassesAntsButNoDataIsShunned(t *testing.T) {
	net := settled(t, topology.Sketch("A-P P-B A-Q:9ms Q-B:9ms"), sim.Config{})
	flow := topology.Demand{From: net.ID("A"), To: net.ID("B"), Rate: 1e6}
	net.Start(flow)
	net.Swallow(net.ID("P"), true)
	net.Run(time.Second)
	if shares := sharesOf(net, flow, 60); shares["A Q B"] < 0.99 {
		t.Errorf("shares %v", shares)
	}
}

func TestAntsChooseByThePapersRule(t *testing.T) {
	p := &protocol{random: rand.New(rand.NewPCG(1, 1)), options: options{alpha: 2, beta: 3}}
	near, far, visited := &link{}, &link{}, &link{}
	d := &destination{trails: []trail{
		{first: near, pheromone: 1, way: way{length: length{penalty: 100}}},
		{first: far, pheromone: 4, way: way{length: length{penalty: 200}}},
		{first: visited, pheromone: 9, way: way{hops: []routing.Hop{{To: 7}}}},
	}}
	const draws = 10000
	counts := map[*link]float64{}
	for range draws {
		counts[p.follow(0, d, stack{{node: 7}})]++
	}
	// 1² / 1³ against 4² / 2³.
	if got := counts[near] / draws; math.Abs(got-1.0/3) > 0.02 || counts[visited] > 0 {
		t.Errorf("the near link got %.3f of the ants, and the visited one %v", got, counts[visited])
	}
}
