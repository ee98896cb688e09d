package sim

import (
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/overlay"
)

// FailLink makes a link go silent. Each end suspects it, and later gives it up, in its own time.
func (n *Network) FailLink(link int) {
	c := n.cables[link]
	worked := c.works()
	c.cut = true
	if worked {
		c.fallSilent()
	}
}

// CloseLink takes a link down, and tells both ends at once.
func (n *Network) CloseLink(link int) {
	n.FailLink(link)
	n.cables[link].hangUp()
}

// RestoreLink mends a link. If neither end has given it up, it carries on with
// nothing reliable lost. Otherwise the ends connect afresh, under new link ids.
func (n *Network) RestoreLink(link int) {
	if c := n.cables[link]; c.cut {
		c.cut = false
		c.recover()
	}
}

// FailNode stops a node without a word to its neighbours.
func (n *Network) FailNode(id overlay.NodeID) {
	nd := n.nodes[id]
	for _, c := range nd.cables {
		if p := c.ports[c.side(id)]; p != nil {
			p.state = closed
		}
		if c.works() {
			c.fallSilent()
		}
	}
	for _, probe := range nd.waiting {
		probe.finish(NodeDown)
	}
	nd.reset()
	n.faulted()
}

// RestoreNode starts a fresh instance of the protocol on a node that is down.
func (n *Network) RestoreNode(id overlay.NodeID) {
	nd := n.nodes[id]
	if nd.protocol != nil {
		return
	}
	if err := nd.start(); err != nil {
		n.blame(nd, err)
	}
	for _, c := range nd.cables {
		c.recover()
	}
	n.faulted()
}

// RestartNode fails a node and restores it at once.
func (n *Network) RestartNode(id overlay.NodeID) {
	n.FailNode(id)
	n.RestoreNode(id)
}

// Swallow makes a node accept others' frames and forward none, while it takes
// part in routing as before. Sources report the paths across it as Failed.
func (n *Network) Swallow(id overlay.NodeID, swallow bool) {
	n.nodes[id].swallows = swallow
	n.faulted()
}

// SetDelay sets a link's one-way delay. The ends notice at their next measurement.
func (n *Network) SetDelay(link int, delay time.Duration) {
	n.cables[link].delay = [2]time.Duration{delay, delay}
	n.figuresChanged()
}

// SetLoss sets the share of packets that a link loses at random, each way.
func (n *Network) SetLoss(link int, loss float64) {
	n.cables[link].channel(0).Loss, n.cables[link].channel(1).Loss = loss, loss
	n.figuresChanged()
}

// SetCapacity sets a link's capacity each way, in bit/s.
func (n *Network) SetCapacity(link int, capacity float64) {
	n.cables[link].channel(0).Capacity, n.cables[link].channel(1).Capacity = capacity, capacity
	n.figuresChanged()
}

// SetCrossTraffic puts other people's traffic, in bit/s, on a link from one of its
// ends. The nodes see the queue that it causes, but not its rate.
func (n *Network) SetCrossTraffic(link int, from overlay.NodeID, rate float64) {
	c := n.cables[link]
	c.channel(c.side(from)).Cross = rate
	n.figuresChanged()
}

// Schedule sets events to happen, counting their times from now.
func (n *Network) Schedule(events []topology.Event) {
	for _, e := range events {
		n.After(e.At, func() { n.Apply(e) })
	}
}

// Apply makes an event happen now.
func (n *Network) Apply(e topology.Event) {
	switch e.Action {
	case topology.FailLink:
		n.FailLink(e.Link)
	case topology.RestoreLink:
		n.RestoreLink(e.Link)
	case topology.SetDelay:
		n.SetDelay(e.Link, time.Duration(e.Value*float64(time.Second)))
	case topology.SetLoss:
		n.SetLoss(e.Link, e.Value)
	case topology.SetCapacity:
		n.SetCapacity(e.Link, e.Value)
	case topology.FailNode:
		n.FailNode(e.Node)
	case topology.RestoreNode:
		n.RestoreNode(e.Node)
	case topology.RestartNode:
		n.RestartNode(e.Node)
	}
}

func (n *Network) faulted() {
	clear(n.reach)
	n.linksChanged()
}

func (n *Network) figuresChanged() {
	n.linksChanged()
	n.solve()
}

func (c *cable) fallSilent() {
	n := c.net
	c.changes++
	n.faulted()
	for _, p := range c.ports {
		if p == nil {
			continue
		}
		suspicion := c.rtt() + n.config.SuspectAfter/2 + n.draw(n.config.SuspectAfter)
		c.after(suspicion, func() { p.suspect(true) })
		c.after(suspicion+n.config.DownAfter/2+n.draw(n.config.DownAfter), p.close)
	}
}

func (c *cable) recover() {
	if !c.works() {
		return
	}
	c.changes++
	c.net.faulted()
	if p := c.ports[0]; p != nil && p.state == up && p.peer.state == up {
		for _, p := range c.ports {
			p.schedule()
			c.after(c.rtt()+c.net.draw(c.rtt()), func() { p.suspect(false) })
		}
		c.remeasure()
		return
	}
	// An end that still holds the old link learns from the first packet of the
	// handshake that it is gone.
	c.after(c.rtt()/2, c.hangUp)
	c.after(2*c.rtt(), func() { c.connect(c.delay[0]) })
}

func (c *cable) hangUp() {
	for _, p := range c.ports {
		if p != nil {
			p.close()
		}
	}
}
