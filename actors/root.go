package actors

import (
	"maps"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/overlay"
)

// root is the node actor, which supervises all the others.
type root struct {
	*core
	scope   *supervise.Scope
	links   map[*port]bool
	tunnels map[overlay.NodeID]*supervise.Ref[*tunnel]
}

func (c *core) startActors() {
	c.tree = supervise.NewTree(c.logger)
	supervise.Root(c.tree, "node", &c.root, c.newRoot)
}

func (c *core) newRoot(scope *supervise.Scope) *root {
	r := &root{core: c, scope: scope, links: map[*port]bool{}, tunnels: map[overlay.NodeID]*supervise.Ref[*tunnel]{}}
	supervise.Spawn(scope, "router", &c.router, c.newRouter)
	supervise.Spawn(scope, "roster", &c.roster, c.newRoster)
	supervise.Spawn(scope, "registrar", &c.registrar, c.newRegistrar)
	supervise.Spawn(scope, "gateway", &c.gateway, c.newGateway)
	r.adoptLinks()
	watchLedger(scope, c.ledger, r.closeRevokedTunnels)
	watchLedger(scope, c.ledger, c.steer)
	return r
}

// watchLedger runs react in an actor now, and again whenever the ledger has changed.
func watchLedger(scope *supervise.Scope, l *ledger.Ledger, react func()) {
	scope.Watch(func() <-chan struct{} { return l.Snapshot().Changed() }, react)
	react()
}

// adoptLinks gives an actor to each link that has none. A link's actor stops by itself.
func (r *root) adoptLinks() {
	maps.DeleteFunc(r.links, func(p *port, _ bool) bool { return p.closed() })
	for _, p := range r.ports.all() {
		if !r.links[p] {
			r.links[p] = true
			supervise.Spawn(r.scope, "link", &p.actor, func(scope *supervise.Scope) *link { return r.newLink(scope, p) })
		}
	}
}

// offerTunnel passes a message to the tunnel actor for another member, which starts on first use.
func (r *root) offerTunnel(peer overlay.NodeID, message func(*tunnel)) bool {
	if peer == r.self || !r.isMember(peer) {
		return false
	}
	if r.tunnels[peer] == nil {
		r.tunnels[peer] = new(supervise.Ref[*tunnel])
		supervise.Spawn(r.scope, "tunnel", r.tunnels[peer], func(scope *supervise.Scope) *tunnel { return r.newTunnel(scope, peer) })
	}
	return r.tunnels[peer].Offer(message)
}

func (r *root) closeRevokedTunnels() {
	for peer, ref := range r.tunnels {
		if !r.isMember(peer) {
			ref.Tell(func(t *tunnel) { t.scope.Stop() })
			delete(r.tunnels, peer)
		}
	}
	for _, peer := range r.plane.Peers() {
		if !r.isMember(peer) {
			r.plane.CloseTunnel(peer)
		}
	}
}
