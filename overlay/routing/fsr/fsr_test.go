package fsr

import (
	"encoding/hex"
	"math/rand/v2"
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

// settled returns a network that has nothing left to say.
func settled(t *testing.T, graph *topology.Graph, seed uint64) *sim.Network {
	net := simtest.New(t, graph, sim.Config{Protocol: New, Seed: seed})
	net.Run(2 * time.Minute)
	return net
}

func newNode(t testing.TB, self overlay.NodeID, members int) routing.Protocol {
	p, err := New(routing.Config{Self: self, Rand: rand.New(rand.NewPCG(1, 1)), Keys: sim.Keys{Self: self, Members: members}})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestFreshMeshIsUsableAtOnceAndThenSilent(t *testing.T) {
	graph := topology.Line(20)
	net := simtest.New(t, graph, sim.Config{Protocol: New})
	if after := simtest.Converge(t, net, graph.AllPairs(), time.Minute).After; after > 2*time.Second {
		t.Errorf("converged after %v", after)
	}
	before := net.Control()
	if net.Run(time.Hour); net.Control() != before {
		t.Errorf("an idle mesh sent %+v", net.Control().Since(before))
	}
}

func TestLostLinkWaitsForTheTimers(t *testing.T) {
	for seed := range uint64(10) {
		net := settled(t, topology.Grid(2, 8), seed)
		net.OnMessage = func(m sim.Message) {
			s := &net.Protocol(m.From).(*protocol).scopes
			records, _ := decodeUpdate(m.Data)
			for _, record := range records {
				i, _ := s.links.Index(record.Origin)
				if (net.Now()+s.phase)%s.period(s.of(i)) != 0 {
					t.Errorf("node %d sent news of %d between the ticks of scope %d", m.From, record.Origin, s.of(i)+1)
				}
			}
		}
		net.CloseLink(net.Link(net.ID("1"), net.ID("2")))
		if net.Run(time.Minute); seq(net, 16, 1) != seq(net, 1, 1) {
			t.Error("the news never reached the far end")
		}
	}
}

// On a ring, news of a break must turn each node round, far beyond the inner scope.
func TestLoopsLastOneInnerIntervalAHop(t *testing.T) {
	const nodes = 30
	for seed := range uint64(3) {
		graph := topology.Line(nodes)
		graph.Connect(nodes, 1)
		net := settled(t, graph, seed)
		net.CloseLink(0)
		if after := simtest.Converge(t, net, graph.AllPairs(), sim.DefaultHold).After; after > nodes/2*time.Second {
			t.Errorf("seed %d: converged after %v", seed, after)
		}
	}
}

func TestTrafficResumesWhenTheFarLegGoesSilent(t *testing.T) {
	for sketch, limit := range map[string]time.Duration{
		"A-R:2ms R-B:2ms A-S:5ms S-B:5ms":     2 * time.Second,
		"A-O O-P P-Q Q-R R-B A-S:9ms S-B:9ms": 20 * time.Second,
	} {
		for seed := range uint64(10) {
			net := settled(t, topology.Sketch(sketch), seed)
			net.FailLink(net.Link(net.ID("R"), net.ID("B")))
			pairs := []topology.Demand{{From: net.ID("A"), To: net.ID("B")}, {From: net.ID("B"), To: net.ID("A")}}
			if after := simtest.Converge(t, net, pairs, sim.DefaultHold).After; after > limit {
				t.Errorf("%s, seed %d: resumed after %v", sketch, seed, after)
			}
		}
	}
}

// The two ends of a new link lie in different scopes for some node of the line.
func TestFarNodesKeepARouteToOneThatReconnects(t *testing.T) {
	for seed := range uint64(10) {
		graph := topology.Line(9)
		graph.Connect(1, 2).Absent = true
		net := settled(t, graph, seed)
		net.OnRoute = func(at overlay.NodeID, route routing.Route) {
			if at > 3 && !route.Usable() {
				t.Errorf("seed %d: node %d lost its route to %d", seed, at, route.To)
			}
		}
		net.RestoreLink(len(graph.Links) - 1)
		net.Run(100 * time.Millisecond)
		net.CloseLink(0)
		net.Run(2 * time.Minute)
	}
}

func TestSeveralPaths(t *testing.T) {
	graph := topology.Sketch("A-B:10ms B-Z:10ms A-C:10ms C-Z:11ms A-D:10ms D-Z:15ms A-L L-Z")
	graph.Node(graph.ID("L")).Leaf = true
	net := settled(t, graph, 1)
	var relays []string
	var shares []float64
	for _, next := range net.Route(net.ID("A"), net.ID("Z")).Next {
		relays, shares = append(relays, net.Names(next.Via)), append(shares, next.Share)
	}
	if !slices.Equal(relays, []string{"B", "C", "D"}) || !slices.Equal(shares, []float64{0.5, 0.5, 0}) {
		t.Errorf("via %v with shares %v", relays, shares)
	}
}

func TestDescribe(t *testing.T) {
	want := []routing.Fact{
		{Name: "scope 1", Value: "up to 2 hops, every 1s: 2, 3"},
		{Name: "scope 2", Value: "up to 4 hops, every 3s: 4, 5"},
		{Name: "scope 3", Value: "any distance, every 9s: 6, 7, 8"},
		{Name: "entries to send", Value: "0"},
	}
	net := simtest.New(t, topology.Line(8), sim.Config{Protocol: New, Settings: map[string]string{"scopes": "3"}})
	net.Run(time.Minute)
	if got := net.Describe(1); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestSettingsOutOfRange(t *testing.T) {
	for key, value := range map[string]string{"scopes": "7", "radius": "0", "ratio": "0", "interval": "0s"} {
		if _, err := parseSettings(map[string]string{key: value}); err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("%s=%s: %v", key, value, err)
		}
	}
}

// greeting is what a node with one link to node 1 first says on it.
func greeting(t testing.TB, self overlay.NodeID) []byte {
	p := newNode(t, self, int(self))
	p.LinkUp(0, routing.Link{ID: 3, Peer: 1, PeerLink: 4, RTT: 2 * time.Millisecond})
	return p.Advance(0).Messages[0].Data
}

func TestGoldenUpdate(t *testing.T) {
	const want = "0101" + "50" + "02019fc7abfa0f00" + "01" + "030104e2090000"
	message := greeting(t, 2)
	if got := hex.EncodeToString(message[:len(message)-routing.SignatureSize]); got != want {
		t.Errorf("got %s", got)
	}
	if records, err := decodeUpdate([]byte{version, 99, 1, 2, 3}); records != nil || err != nil {
		t.Errorf("a kind from a newer node gave %v, %v", records, err)
	}
}

func TestLargeMapIsSentInParts(t *testing.T) {
	const nodes = 1000
	p := newNode(t, 1, nodes)
	p.LinkUp(0, routing.Link{ID: 1, Peer: 2, PeerLink: 1})
	for id := overlay.NodeID(2); id <= nodes+1; id++ { // the last is no member
		if err := p.Receive(0, 1, greeting(t, id)); err != nil {
			t.Fatal(err)
		}
	}
	sent := 0
	for _, m := range p.Advance(0).Messages {
		records, err := decodeUpdate(m.Data)
		if sent += len(records); err != nil {
			t.Errorf("a message of %d bytes: %v", len(m.Data), err)
		}
	}
	if sent != nodes {
		t.Errorf("sent %d entries", sent)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add(greeting(f, 2))
	f.Fuzz(func(t *testing.T, message []byte) {
		p := newNode(t, 1, 3)
		p.LinkUp(0, routing.Link{ID: 4, Peer: 2, PeerLink: 3})
		p.Advance(0)
		err := p.Receive(0, 4, message)
		if out := p.Advance(time.Hour); err != nil && len(out.Messages)+len(out.Routes) > 0 {
			t.Errorf("a refused message caused %+v", out)
		}
	})
}
