package actors

import (
	"time"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// router is the actor that drives the routing protocol. Each incarnation has a
// fresh protocol, and starts from the table that the last one left.
type router struct {
	*core
	scope    *supervise.Scope
	protocol routing.Protocol
	started  time.Time
	adjacent map[overlay.LinkID]*adjacency
	table    table
	// advancing is set while a call of advance waits in the mailbox.
	advancing          bool
	deadline, demanded *supervise.Timer
}

func (c *core) newRouter(scope *supervise.Scope) *router {
	protocol, err := c.config.newProtocol(c.self, c.ledger.Keys("routing"))
	if err != nil {
		panic(err) // Start has tried the same settings
	}
	r := &router{
		core: c, scope: scope, protocol: protocol, started: time.Now(),
		adjacent: map[overlay.LinkID]*adjacency{}, table: inheritTable(c.plane.Table()),
	}
	r.deadline, r.demanded = scope.NewTimer(r.advanceSoon), scope.NewTimer(r.pollDemands)
	for _, p := range c.ports.all() {
		p.actor.Tell((*link).offerToRouter)
	}
	r.pollDemands()
	r.advanceSoon()
	return r
}

func (r *router) now() routing.Time { return time.Since(r.started) }

func (r *router) receive(p *port, message []byte) {
	if r.isUp(p) {
		r.routingReceived.add(message)
		r.problems.refused(r.name, p.Peer(), r.protocol.Receive(r.now(), p.ID(), message))
		r.advanceSoon()
	}
}

func (r *router) measured(p *port) {
	if r.isUp(p) {
		r.protocol.LinkMeasured(r.now(), p.figures())
		r.advanceSoon()
	}
}

func (r *router) want(demand routing.Demand) {
	if demand.To != r.self && r.isMember(demand.To) {
		r.protocol.Want(r.now(), demand)
		r.advanceSoon()
	}
	r.demanded.Within(routing.DemandInterval)
}

// pollDemands sets its own timer again only while there is traffic.
func (r *router) pollDemands() {
	for _, demand := range r.plane.Demands() {
		r.want(demand)
	}
}

// advanceSoon lets the events that are already waiting share one Advance.
func (r *router) advanceSoon() {
	if !r.advancing {
		r.advancing = true
		r.scope.Post(r.advance)
	}
}

func (r *router) advance() {
	r.advancing = false
	now := r.now()
	out := r.protocol.Advance(now)
	// Routes go first: a message may promise that the table has changed.
	if table, changed := r.table.update(now, out.Routes, r.ports.all); changed {
		r.plane.Publish(table)
		r.circuits.RoutesChanged()
		r.pathsMoved()
	}
	for _, m := range out.Messages {
		r.routingSent.add(m.Data)
		switch a := r.adjacent[m.Link]; {
		case a == nil || !a.up:
		case m.InBand:
			a.port.SendInBand(m.Data)
		default:
			a.port.send(kindRouting, m.Data)
		}
	}
	if deadline := min(out.Deadline, r.table.deadline()); deadline == routing.Never {
		r.deadline.Stop()
	} else {
		r.deadline.Set(deadline - r.now())
	}
}
