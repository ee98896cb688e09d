// Package simtest ties a simulated network to a test.
package simtest

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
)

// New starts a network. The test fails at its end if the protocol has broken the routing contract.
func New(tb testing.TB, graph *topology.Graph, config sim.Config) *sim.Network {
	tb.Helper()
	net, err := sim.New(graph, config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := net.Err(); err != nil {
			tb.Errorf("seed %d: %v", config.Seed, err)
		}
	})
	return net
}

// Converge runs net.Converge, and stops the test with an example if a connected pair is left undelivered.
func Converge(tb testing.TB, net *sim.Network, pairs []topology.Demand, hold time.Duration) sim.Convergence {
	tb.Helper()
	result := net.Converge(pairs, hold)
	if result.Converged {
		return result
	}
	for _, pair := range pairs {
		for _, path := range net.Trace(pair.From, pair.To) {
			if path.Outcome != sim.Delivered && net.Connected(pair.From, pair.To) {
				tb.Fatalf("not converged by %v: %s to %s goes %s, then: %v; that node has %+v", net.Now(),
					net.Name(pair.From), net.Name(pair.To), net.Names(path.Nodes), path.Outcome,
					net.Route(path.Nodes[len(path.Nodes)-1], pair.To))
			}
		}
	}
	tb.Fatalf("not converged by %v: delivery keeps being interrupted, last %v into the wait", net.Now(), result.After)
	return result
}

// Logged is a network that keeps its messages, for tests that follow a protocol step by step.
type Logged struct {
	*sim.Network
	TB  testing.TB
	Log []sim.Message
}

// NewLogged is New with a log.
func NewLogged(tb testing.TB, graph *topology.Graph, config sim.Config) *Logged {
	tb.Helper()
	n := &Logged{Network: New(tb, graph, config), TB: tb}
	n.OnMessage = func(m sim.Message) { n.Log = append(n.Log, m) }
	return n
}

// Want starts a demand with no rate between two named nodes.
func (n *Logged) Want(from, to string) *sim.Flow {
	return n.Start(topology.Demand{From: n.ID(from), To: n.ID(to)})
}

// Expect fails the test, and lets it go on, unless got is want.
func Expect[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("%s: got %v, want %v", what, got, want)
	}
}
