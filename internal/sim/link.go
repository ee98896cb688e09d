package sim

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim/fluid"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// MeasureInterval is how often a node looks at its links' figures.
const MeasureInterval = 250 * time.Millisecond

// cable is a link of the graph. Each time its two nodes connect over it, they
// get a new pair of ports, with new link ids.
type cable struct {
	net     *Network
	index   int
	ends    [2]*node
	delay   [2]time.Duration // from each end
	medium  overlay.Medium
	metered bool
	cut     bool
	ports   [2]*port // the latest pair, or nil
	// changes counts faults and repairs, so that a timer set before one does nothing after it.
	changes int
}

// port is one node's end of one connection.
type port struct {
	cable *cable
	side  int
	node  *node
	peer  *port
	told  routing.Link // what the protocol knows
	state portState
	// onPath is set while a trace is beyond this port.
	onPath bool
	stream
}

type portState uint8

const (
	connecting portState = iota
	up
	closed
)

func (n *Network) lay(link topology.Link) {
	c := &cable{
		net: n, index: len(n.cables), ends: [2]*node{n.nodes[link.A], n.nodes[link.B]},
		medium: link.Medium, metered: link.Metered, cut: link.Absent,
	}
	for side, direction := range link.Directions() {
		c.delay[side] = direction.Delay
		c.ends[side].cables = append(c.ends[side].cables, c)
		n.channels = append(n.channels, fluid.Channel{Capacity: direction.Capacity, Loss: direction.Loss})
	}
	n.cables = append(n.cables, c)
}

func (c *cable) works() bool {
	return !c.cut && c.ends[0].protocol != nil && c.ends[1].protocol != nil
}

func (c *cable) rtt() time.Duration { return c.delay[0] + c.delay[1] }

func (c *cable) channel(side int) *fluid.Channel { return &c.net.channels[2*c.index+side] }

// side returns which end of the cable a node is.
func (c *cable) side(id overlay.NodeID) int {
	if c.ends[0].id == id {
		return 0
	}
	return 1
}

// cost is what the routing package charges for the unloaded cable, from one end.
func (c *cable) cost(side int) routing.Cost {
	return routing.Link{Medium: c.medium, Metered: c.metered, RTT: c.rtt(), Loss: c.channel(side).Loss}.Cost()
}

// after calls f once d has passed, unless the cable has failed or been repaired meanwhile.
func (c *cable) after(d time.Duration, f func()) {
	changes := c.changes
	c.net.After(d, func() {
		if c.changes == changes {
			f()
		}
	})
}

// connect makes a new link, of which the second end hears lag after the first.
func (c *cable) connect(lag time.Duration) {
	for side, nd := range c.ends {
		p := &port{cable: c, side: side, node: nd, told: routing.Link{ID: nd.newLinkID()}}
		p.onArrival = p.arrive
		c.ports[side] = p
	}
	c.ports[0].peer, c.ports[1].peer = c.ports[1], c.ports[0]
	c.ports[0].open()
	if lag == 0 {
		c.ports[1].open()
		return
	}
	c.ports[0].lastArrival = c.net.now + lag
	c.after(lag, c.ports[1].open)
}

func (p *port) open() {
	p.state, p.node.ports[p.told.ID] = up, p
	p.told = p.figures()
	p.node.protocol.LinkUp(p.node.event(), p.told)
	p.cable.net.linksChanged()
}

func (p *port) close() {
	if p.state == up {
		p.node.ports[p.told.ID] = nil
		p.node.protocol.LinkDown(p.node.event(), p.told.ID)
		p.cable.net.linksChanged()
	}
	p.state, p.queue = closed, nil
}

func (p *port) suspect(suspect bool) {
	if p.state == up && p.told.Suspect != suspect {
		p.told.Suspect = suspect
		p.node.protocol.LinkMeasured(p.node.event(), p.told)
		p.cable.net.linksChanged()
	}
}

// carries reports whether what is sent here reaches the other end.
func (p *port) carries() bool { return !p.cable.cut && p.state != closed && p.peer.state != closed }

func (p *port) channel() *fluid.Channel { return p.cable.channel(p.side) }

// transit is how long a packet takes to cross.
func (p *port) transit() time.Duration { return p.cable.delay[p.side] + p.channel().Queue() }

// figures is what the node would measure now. As in the daemon, Loss leaves out what a full queue drops.
func (p *port) figures() routing.Link {
	c, out := p.cable, p.channel()
	return routing.Link{
		ID: p.told.ID, Peer: p.peer.node.id, PeerLink: p.peer.told.ID,
		Medium: c.medium, Metered: c.metered, Suspect: p.told.Suspect,
		RTT: c.rtt(), Queue: out.Queue() + p.peer.channel().Queue(),
		Loss: out.Loss, Capacity: out.Capacity, Load: out.Arriving,
	}
}

// moved reports whether the figures differ enough from those last told to be noticed.
func (p *port) moved() bool {
	if p == nil || p.state != up || !p.carries() {
		return false
	}
	old, now := p.told, p.figures()
	return now.RTT != old.RTT || now.Capacity != old.Capacity || now.Loss != old.Loss ||
		(now.Queue-old.Queue).Abs() > max(old.Queue/10, 50*time.Microsecond) ||
		math.Abs(now.Load-old.Load) > old.Load/1000
}

// remeasure has each end that has news take it in at its next measurement.
func (c *cable) remeasure() {
	for _, p := range c.ports {
		if p.moved() && !p.node.measuring {
			p.node.measuring = true
			c.net.After(MeasureInterval-(c.net.now+p.node.phase)%MeasureInterval, p.node.measure)
		}
	}
}

func (nd *node) measure() {
	nd.measuring = false
	for _, p := range nd.ports {
		if p.moved() {
			p.told = p.figures()
			nd.protocol.LinkMeasured(nd.event(), p.told)
		}
	}
}
