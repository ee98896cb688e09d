package sim

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// A node holds at most MaxWaiting packets that have no route, each for at most MaxWait.
const (
	MaxWaiting = 256
	MaxWait    = 2 * time.Second
)

// Probe is one packet. It takes time to cross each link, and each node decides
// by its table as it stands when the packet gets there.
type Probe struct {
	From, To overlay.NodeID
	Outcome  Outcome
	// Nodes lists where it has been, from the source on.
	Nodes       []overlay.NodeID
	Sent, Ended time.Duration

	net      *Network
	explicit []routing.Hop
	chosen   []*port // by a table, not by an explicit path
	waits    int
}

// Send starts a probe, which nodes report as they do a flow. Run the
// network, and then read its outcome.
func (n *Network) Send(from, to overlay.NodeID) *Probe {
	probe := &Probe{From: from, To: to, Sent: n.now, net: n}
	probe.reach(n.nodes[from])
	return probe
}

func (p *Probe) finish(outcome Outcome) {
	p.Outcome, p.Ended, p.chosen = outcome, p.net.now, nil
}

func (p *Probe) reach(nd *node) {
	p.Nodes = append(p.Nodes, nd.id)
	outcome := p.leave(nd)
	switch {
	case outcome == NoRoute && len(nd.waiting) < MaxWaiting:
		p.wait(nd)
	case outcome != Underway:
		p.finish(outcome)
	}
}

// leave sends the probe on from a node, if it can.
func (p *Probe) leave(nd *node) Outcome {
	n := p.net
	var ways choices
	outcome := nd.forward(&ways, p.To, p.explicit, len(p.Nodes)-1)
	if ways.byTable {
		nd.see(wantKind{to: p.To, transit: len(p.Nodes) > 1}, 0, outcome == NoRoute || len(p.explicit) > 0).probed = true
	}
	if outcome != Underway {
		return outcome
	}
	way := share.Pick(ways.all(), n.random.Float64())
	out := nd.port(way.Link)
	if ways.byTable {
		if slices.Contains(p.chosen, out) {
			return Looped
		}
		p.chosen = append(p.chosen, out)
	}
	p.explicit = beyond(way)
	n.After(out.transit(), func() {
		switch {
		case !out.carries():
			p.finish(DeadLink)
		case !n.config.LosslessProbes && out.loses():
			p.finish(Lost)
		default:
			p.reach(out.peer.node)
		}
	})
	return Underway
}

func (p *Probe) wait(nd *node) {
	nd.waiting = append(nd.waiting, p)
	p.waits++
	waits := p.waits
	p.net.After(MaxWait, func() {
		if i := slices.Index(nd.waiting, p); i >= 0 && p.waits == waits {
			nd.waiting = slices.Delete(nd.waiting, i, i+1)
			p.finish(NoRoute)
		}
	})
}

// release sends on the waiting probes that now have a route.
func (nd *node) release() {
	nd.waiting = slices.DeleteFunc(nd.waiting, func(p *Probe) bool {
		outcome := p.leave(nd)
		if outcome != Underway && outcome != NoRoute {
			p.finish(outcome)
		}
		return outcome != NoRoute
	})
}
