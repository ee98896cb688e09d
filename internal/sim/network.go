// Package sim runs routing protocols on a simulated network: the daemon's own
// protocol code and wire bytes, under a virtual clock. The same graph, seed and
// calls always give the same run.
//
// Routing messages and probes are simulated one by one. Demands are fluid: they
// are traced through the nodes' tables, and the load that results sets the
// queueing delay and loss that messages and probes meet. A protocol is told
// only of its own links, and each node has its own clock.
//
// Methods that take a node or a link panic if the graph has no such thing.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim/fluid"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// The defaults of Config.
const (
	DefaultSuspectAfter = 100 * time.Millisecond
	DefaultDownAfter    = 2 * time.Second
)

// maxErrors bounds the breaches of contract that are kept.
const maxErrors = 8

// Config says what to run on a graph. Only Protocol is required.
type Config struct {
	Protocol func(routing.Config) (routing.Protocol, error)
	Settings map[string]string
	Seed     uint64
	// SuspectAfter and DownAfter are how long the end of a silent link takes to
	// suspect it, and from then to give it up. Each end draws from half to one
	// and a half times these, and needs a round trip besides.
	SuspectAfter, DownAfter time.Duration
	// Jitter is the most extra delay, drawn at random, that a message meets.
	Jitter time.Duration
	// Pace is the least time between two calls of a node's Advance. Events that
	// come meanwhile are handled together, as by a node that was busy.
	Pace time.Duration
	// LosslessProbes spares probes the links' loss, so that only routing can lose them.
	LosslessProbes bool
}

// Network is a graph with a protocol running on it. It is not safe for concurrent use.
type Network struct {
	// OnMessage, if set, sees each routing message as it is sent.
	OnMessage func(Message)
	// OnRoute, if set, sees each changed route, once all of that Advance's are in place.
	OnRoute func(at overlay.NodeID, route routing.Route)

	graph  *topology.Graph
	config Config
	random *rand.Rand
	now    time.Duration
	agenda agenda

	nodes    []*node         // by id; the first is nil
	cables   []*cable        // by link
	channels []fluid.Channel // two for each link: from A, then from B
	control  Control
	errs     []error

	traffic traffic
	loops   loopWatch
	scratch []*port                   // room for a walker
	reach   map[overlay.NodeID][]bool // whom a node could reach, until the next fault

	// Stamps let a trace be kept until something that it rests on has changed.
	stamp      uint64
	linksStamp uint64
	routeStamp []uint64 // by destination
	changedAt  time.Duration
}

// New starts every node, and brings up every link, at time zero.
func New(graph *topology.Graph, config Config) (*Network, error) {
	config.SuspectAfter = cmp.Or(config.SuspectAfter, DefaultSuspectAfter)
	config.DownAfter = cmp.Or(config.DownAfter, DefaultDownAfter)
	n := &Network{
		graph: graph, config: config, random: rand.New(rand.NewPCG(config.Seed, 0)),
		nodes: []*node{nil}, routeStamp: make([]uint64, len(graph.Nodes)+1),
		reach: map[overlay.NodeID][]bool{}, scratch: make([]*port, 0, overlay.HopLimit+1),
	}
	for _, id := range graph.IDs() {
		nd := newNode(n, id)
		n.nodes = append(n.nodes, nd)
		if err := nd.start(); err != nil {
			return nil, err
		}
	}
	for _, link := range graph.Links {
		n.lay(link)
	}
	for _, c := range n.cables {
		if c.works() {
			c.connect(0)
		}
	}
	n.linksChanged()
	return n, nil
}

// Graph returns the graph that the network started as.
func (n *Network) Graph() *topology.Graph { return n.graph }

// ID returns the id of the named node.
func (n *Network) ID(name string) overlay.NodeID {
	id := n.graph.ID(name)
	if id == 0 {
		panic("sim: no node is named " + name)
	}
	return id
}

// Name returns the name of a node, or its number if there is no such node.
func (n *Network) Name(id overlay.NodeID) string {
	if !n.member(id) {
		return id.String()
	}
	return n.graph.Node(id).Name
}

// Names returns the names of the nodes, separated by spaces.
func (n *Network) Names(ids []overlay.NodeID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = n.Name(id)
	}
	return strings.Join(names, " ")
}

// Link returns the first link between two nodes.
func (n *Network) Link(a, b overlay.NodeID) int { return n.graph.Between(a, b)[0] }

// Protocol returns a node's running instance, or nil while the node is down.
func (n *Network) Protocol(id overlay.NodeID) routing.Protocol { return n.nodes[id].protocol }

// Route returns a node's route to a destination. It is not Usable if there is none.
func (n *Network) Route(at, to overlay.NodeID) routing.Route { return n.nodes[at].routes[to] }

// Links returns what a node's protocol has been told of the links that are up.
func (n *Network) Links(at overlay.NodeID) []routing.Link {
	var links []routing.Link
	for _, p := range n.nodes[at].ports {
		if p != nil {
			links = append(links, p.told)
		}
	}
	return links
}

// Describe returns the facts of a node's protocol.
func (n *Network) Describe(at overlay.NodeID) []routing.Fact {
	if n.nodes[at].protocol == nil {
		return nil
	}
	return n.nodes[at].protocol.Describe(n.Name)
}

// Fact returns the value of a node's first fact with the given name, or "".
func (n *Network) Fact(at overlay.NodeID, name string) string {
	facts := n.Describe(at)
	if i := slices.IndexFunc(facts, func(f routing.Fact) bool { return f.Name == name }); i >= 0 {
		return facts[i].Value
	}
	return ""
}

// Err reports the first few ways in which the protocol has broken the contract
// of package routing, such as a malformed route or refusing a message of its own.
func (n *Network) Err() error { return errors.Join(n.errs...) }

func (n *Network) blame(nd *node, err error) {
	if len(n.errs) < maxErrors {
		n.errs = append(n.errs, fmt.Errorf("node %s at %v: %w", n.Name(nd.id), n.now, err))
	}
}

func (n *Network) member(id overlay.NodeID) bool { return id != 0 && int64(id) < int64(len(n.nodes)) }

// linksChanged makes every trace stale.
func (n *Network) linksChanged() {
	n.stamp++
	n.linksStamp, n.changedAt = n.stamp, n.now
	n.reloadSoon()
}

// routeChanged makes the traces to one destination stale.
func (n *Network) routeChanged(to overlay.NodeID) {
	n.stamp++
	n.routeStamp[to], n.changedAt = n.stamp, n.now
	n.reloadSoon()
}

func (n *Network) stale(to overlay.NodeID, stamp uint64) bool {
	return stamp < n.linksStamp || stamp < n.routeStamp[to]
}
