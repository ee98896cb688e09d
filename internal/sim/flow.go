package sim

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim/fluid"
)

// reloadDelay is how long demands take to follow a change of route.
const reloadDelay = 20 * time.Millisecond

// Flow is a demand that has been started.
type Flow struct {
	demand  topology.Demand
	net     *Network
	stamp   uint64 // of the trace that the fields below come from
	streams []fluid.Stream
	source  *want
	relays  []*want
}

// traffic is the network's flows.
type traffic struct {
	flows     []*Flow
	streams   []fluid.Stream
	reloading bool
	// unsolved is set when the channels' loads no longer match the flows.
	unsolved bool
}

// Start begins lasting traffic. Its source, and each relay that looks it up in
// its table, report it to their protocols. Its rate loads the links that it crosses.
func (n *Network) Start(demand topology.Demand) *Flow {
	f := &Flow{demand: demand, net: n}
	n.traffic.flows = append(n.traffic.flows, f)
	f.retrace()
	n.reloadSoon()
	return f
}

// StartAll starts each of the demands.
func (n *Network) StartAll(demands []topology.Demand) {
	for _, demand := range demands {
		n.Start(demand)
	}
}

// Stop ends the traffic.
func (f *Flow) Stop() {
	t := &f.net.traffic
	f.leave()
	t.flows = slices.DeleteFunc(t.flows, func(other *Flow) bool { return other == f })
	f.net.reloadSoon()
}

// MaxUtilization is the offered load over the capacity of the busiest link direction.
func (n *Network) MaxUtilization() float64 {
	n.reload()
	busiest := 0.0
	for i := range n.channels {
		busiest = max(busiest, n.channels[i].Utilization())
	}
	return busiest
}

func (n *Network) reloadSoon() {
	if t := &n.traffic; !t.reloading && (len(t.flows) > 0 || t.unsolved) {
		t.reloading = true
		n.After(reloadDelay, func() {
			t.reloading = false
			n.reload()
		})
	}
}

// reload moves the flows to where the tables now send them.
func (n *Network) reload() {
	for _, f := range n.traffic.flows {
		if n.stale(f.demand.To, f.stamp) {
			f.retrace()
		}
	}
	if n.traffic.unsolved {
		n.solve()
	}
}

func (n *Network) solve() {
	t := &n.traffic
	t.streams, t.unsolved = t.streams[:0], false
	for _, f := range t.flows {
		t.streams = append(t.streams, f.streams...)
	}
	fluid.Solve(n.channels, t.streams)
	for _, c := range n.cables {
		c.remeasure()
	}
}

// leave takes the flow off its nodes and links.
func (f *Flow) leave() {
	if f.source != nil {
		f.source.flows--
		f.source.rate -= f.demand.Rate
	}
	for _, w := range f.relays {
		w.flows--
	}
	f.source, f.relays, f.streams = nil, f.relays[:0], f.streams[:0]
	f.net.traffic.unsolved = f.net.traffic.unsolved || f.demand.Rate > 0
}

func (f *Flow) retrace() {
	n, d := f.net, f.demand
	f.leave()
	f.stamp = n.stamp
	source := n.nodes[d.From]
	if source.protocol == nil || d.From == d.To {
		return
	}
	own := wantKind{to: d.To, class: d.Class}
	f.source = source.see(own, d.Rate, false)
	f.source.flows++
	w := walker{to: d.To, ports: n.scratch}
	w.visit = func(ports []*port, share float64, _ Outcome) {
		if d.Rate > 0 {
			f.streams = append(f.streams, fluid.Stream{Rate: d.Rate * share, Path: channelsOf(ports)})
		}
	}
	w.lookup = func(nd *node, transit, stuck bool) {
		if !transit {
			nd.see(own, 0, stuck)
			return
		}
		relay := nd.see(wantKind{to: d.To, transit: true}, 0, stuck)
		relay.flows++
		f.relays = append(f.relays, relay)
	}
	w.from(source, nil, 1)
}
