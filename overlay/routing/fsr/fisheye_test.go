package fsr

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
)

// outcome is what a fisheye cost and achieved under churn.
type outcome struct {
	bytes float64
	// staleAt is how many changes a map entry lagged on average, by distance in rungs.
	staleAt []float64
	stale   float64
}

// churn runs a ladder, two nodes wide, whose rungs come and go at random. The
// rails and a spare rung keep it connected, and the same seed gives every layout the same faults.
func churn(t *testing.T, length int, seed uint64, settings map[string]string) outcome {
	graph := topology.Grid(2, length)
	changing := len(graph.Links)
	graph.Connect(1, 2)
	net := simtest.New(t, graph, sim.Config{Protocol: New, Settings: settings, Seed: seed, Pace: 100 * time.Millisecond})
	random := rand.New(rand.NewPCG(seed, 0))
	net.Run(5 * time.Second)
	start := net.Control()
	stale, seen := make([]float64, length), make([]float64, length)
	for step := range 72 {
		for i, link := range graph.Links[:changing] {
			if rung := link.B == link.A+1; rung && random.IntN(4) == 0 {
				[]func(int){net.CloseLink, net.RestoreLink}[random.IntN(2)](i)
			}
		}
		net.Run(500 * time.Millisecond)
		if step < 18 {
			continue
		}
		for _, pair := range graph.AllPairs() {
			rows := int(pair.From-1)/2 - int(pair.To-1)/2
			distance := max(rows, -rows)
			seen[distance]++
			stale[distance] += float64(seq(net, pair.To, pair.To) - seq(net, pair.From, pair.To))
		}
	}
	o := outcome{bytes: float64(net.Control().Since(start).Bytes)}
	for distance := range stale {
		o.staleAt = append(o.staleAt, stale[distance]/seen[distance])
		o.stale += o.staleAt[distance] / float64(length)
	}
	return o
}

// seq is the sequence number that one node holds for another.
func seq(net *sim.Network, at, of overlay.NodeID) uint64 {
	links := net.Protocol(at).(*protocol).links
	i, _ := links.Index(of)
	return links.Seq(i)
}

func TestScopesSaveBytesAndMoreSoInALargerNetwork(t *testing.T) {
	for seed := range uint64(2) {
		previous := 1.0
		for _, length := range []int{6, 10, 16} {
			share := churn(t, length, seed, nil).bytes / churn(t, length, seed, map[string]string{"scopes": "1"}).bytes
			t.Logf("seed %d, %d nodes: %.2f of one scope's bytes", seed, 2*length, share)
			if share >= previous {
				t.Errorf("that is no less than %.2f", previous)
			}
			previous = share
		}
	}
}

func TestMapErrorGrowsWithDistance(t *testing.T) {
	for seed := range uint64(2) {
		staleAt := churn(t, 10, seed, nil).staleAt
		t.Logf("seed %d: stale by distance %.2f", seed, staleAt)
		if !(staleAt[1] < staleAt[3] && staleAt[3] < staleAt[5] && staleAt[5] < staleAt[8]) {
			t.Error("the error does not grow")
		}
	}
}

func TestLargerRadiusBuysAccuracyWithOverhead(t *testing.T) {
	for seed := range uint64(2) {
		previous := outcome{stale: math.Inf(1)}
		for _, radius := range []string{"1", "3", "8"} {
			o := churn(t, 10, seed, map[string]string{"radius": radius})
			t.Logf("seed %d, radius %s: %.0f bytes, %.2f stale", seed, radius, o.bytes, o.stale)
			if o.bytes <= previous.bytes || o.stale >= previous.stale {
				t.Error("that is not both dearer and more accurate")
			}
			previous = o
		}
	}
}
