package conformance

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
)

var (
	seeds    = flag.Uint64("seeds", 2, "how many random networks to try")
	onlySeed = flag.Uint64("seed", 0, "try this network only")
	maxNodes = flag.Int("nodes", 12, "the most nodes in a network")
)

// trial is one protocol on one random network.
type trial struct {
	*testing.T
	protocol string
	random   *rand.Rand
	graph    *topology.Graph
	config   sim.Config
	net      *sim.Network
}

func forEachTrial(t *testing.T, run func(*trial)) {
	first, last := uint64(1), *seeds
	if *onlySeed != 0 {
		first, last = *onlySeed, *onlySeed
	}
	for _, name := range protocols.Names() {
		for seed := first; seed <= last; seed++ {
			t.Run(fmt.Sprintf("%s/seed=%d", name, seed), func(t *testing.T) { run(newTrial(t, name, seed)) })
		}
	}
}

func newTrial(t *testing.T, protocol string, seed uint64) *trial {
	constructor, err := protocols.Lookup(protocol)
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(seed, 1))
	return &trial{
		T: t, protocol: protocol, random: random,
		graph: topology.Random(random, 4+random.IntN(*maxNodes-3)),
		config: sim.Config{
			Protocol: constructor, Seed: seed, LosslessProbes: true,
			Jitter: time.Duration(random.IntN(3)) * 10 * time.Millisecond,
			Pace:   time.Duration(random.IntN(2)) * time.Millisecond,
		},
	}
}

func (t *trial) start() { t.net = simtest.New(t.T, t.graph, t.config) }

func (t *trial) anyNode() overlay.NodeID {
	return overlay.NodeID(1 + t.random.IntN(len(t.graph.Nodes)))
}

// somePairs starts traffic between as many pairs as there are nodes.
func (t *trial) somePairs() (flows []*sim.Flow) {
	pairs := t.graph.AllPairs()
	for range t.graph.Nodes {
		flows = append(flows, t.net.Start(pairs[t.random.IntN(len(pairs))]))
	}
	return flows
}

// misfortune causes faults at intervals from a millisecond to a few seconds.
// About half are repaired, some before they have been noticed.
func (t *trial) misfortune(faults int) {
	net := t.net
	interval := func() time.Duration { return time.Millisecond << t.random.IntN(13) }
	perhaps := func(repair func()) {
		if t.random.IntN(3) > 0 {
			net.After(interval(), repair)
		}
	}
	for range faults {
		link, node := t.random.IntN(len(t.graph.Links)), t.anyNode()
		switch t.random.IntN(8) {
		case 0, 1:
			net.FailLink(link)
			perhaps(func() { net.RestoreLink(link) })
		case 2:
			net.CloseLink(link)
			perhaps(func() { net.RestoreLink(link) })
		case 3:
			net.FailNode(node)
			perhaps(func() { net.RestoreNode(node) })
		case 4:
			net.RestartNode(node)
		case 5:
			net.SetLoss(link, float64(t.random.IntN(10))/100)
		default:
			net.SetDelay(link, time.Duration(1+t.random.IntN(60))*time.Millisecond)
		}
		net.Run(interval())
	}
	net.Run(5 * time.Second)
}

// expectDelivery wants routes between all pairs, and checks them by tracing and then with packets.
func (t *trial) expectDelivery() {
	t.Helper()
	pairs := t.graph.AllPairs()
	for _, pair := range pairs {
		defer t.net.Start(pair).Stop()
	}
	simtest.Converge(t.T, t.net, pairs, sim.DefaultHold)
	var probes []*sim.Probe
	for _, pair := range pairs {
		if t.net.Connected(pair.From, pair.To) {
			probes = append(probes, t.net.Send(pair.From, pair.To))
		}
	}
	t.net.Run(sim.MaxWait)
	for _, probe := range probes {
		if probe.Outcome != sim.Delivered {
			t.Fatalf("a packet for %d went %s, then: %v", probe.To, t.net.Names(probe.Nodes), probe.Outcome)
		}
	}
}

// eventually waits for a complaint to go away.
func (t *trial) eventually(complaint func() string) {
	t.Helper()
	const limit = 3 * time.Minute
	for end := t.net.Now() + limit; complaint() != ""; t.net.Run(370 * time.Millisecond) {
		if t.net.Now() > end {
			t.Fatalf("after %v, %s", limit, complaint())
		}
	}
}
