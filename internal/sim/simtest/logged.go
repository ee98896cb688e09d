package simtest

import (
	"testing"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
)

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
