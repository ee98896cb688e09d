package actors

import (
	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// This file takes what the data plane and other members ask for to the actor
// that answers it. The network can cause any number of these, so each is only
// offered: whoever asked will ask again.

func (c *core) wantRoute(demand routing.Demand) {
	c.router.Offer(func(r *router) { r.want(demand) })
	c.pathsMoved()
}

func (c *core) wantTunnel(peer overlay.NodeID) {
	c.root.Offer(func(r *root) { r.offerTunnel(peer, (*tunnel).initiate) })
}

func (c *core) acceptCircuit(service circuit.Service, conn *circuit.Conn) {
	taken := false
	switch service {
	case circuit.Tunnel:
		taken = c.root.Offer(func(r *root) {
			if !r.offerTunnel(conn.Peer(), func(t *tunnel) { t.respond(conn) }) {
				_ = conn.Close()
			}
		})
	case circuit.Admission:
		taken = c.registrar.Offer(func(r *registrar) { r.serveJoiner(conn) })
	case circuit.Links:
		taken = c.serveLinks(conn)
	case circuit.Gossip:
		taken = c.roster.Offer(func(r *roster) { r.gossip.Accept(conn) })
	}
	if !taken {
		_ = conn.Close()
	}
}

func (c *core) deliverDatagram(service circuit.Service, _ overlay.NodeID, payload []byte) {
	switch service {
	case circuit.Gossip:
		c.roster.Offer(func(r *roster) { r.gossip.Receive(payload) })
	case circuit.Punch:
		c.roster.Offer(func(r *roster) { r.neighbours.punchAsked(payload) })
	}
}
