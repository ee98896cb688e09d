package actors

import (
	"math/rand/v2"

	"github.com/overlayd/overlayd/internal/control/stream"
)

// adjacency is the routing protocol's use of a link. A protocol may assume that
// its neighbour remembers all that was sent since LinkUp, which stops being true
// when an actor restarts at either end. So each end names its side of the
// adjacency with a random epoch, and the link is up for the protocol only while
// the neighbour has echoed ours and kept its own. The link itself stays open.
type adjacency struct {
	port         *port
	ours, theirs uint64
	up           bool
}

func (a *adjacency) announce() {
	a.port.send(stream.KindEpoch, stream.Epochs{Sender: a.ours, Receiver: a.theirs}.Encode())
}

func (r *router) adjacencyOf(p *port) *adjacency {
	if a := r.adjacent[p.ID()]; a != nil && a.port == p {
		return a
	}
	return nil
}

func (r *router) isUp(p *port) bool {
	a := r.adjacencyOf(p)
	return a != nil && a.up
}

func (r *router) attach(p *port) {
	if p.closed() || r.adjacencyOf(p) != nil {
		return
	}
	if reused := r.adjacent[p.ID()]; reused != nil {
		r.detach(reused.port)
	}
	a := &adjacency{port: p, ours: rand.Uint64() | 1}
	r.adjacent[p.ID()] = a
	a.announce()
	r.linksChanged()
}

func (r *router) detach(p *port) {
	if a := r.adjacencyOf(p); a != nil {
		r.takeDown(a)
		delete(r.adjacent, p.ID())
	}
	r.linksChanged()
}

func (r *router) receiveEpochs(p *port, message []byte) error {
	e, err := stream.ParseEpochs(message)
	a := r.adjacencyOf(p)
	if err != nil || a == nil {
		return err // attach will announce, and the neighbour will answer
	}
	if e.Sender != a.theirs {
		r.takeDown(a)
		a.theirs = e.Sender
		a.announce()
	}
	if e.Receiver == a.ours && !a.up {
		a.up = true
		r.protocol.LinkUp(r.now(), p.figures())
	}
	r.advanceSoon()
	return nil
}

func (r *router) takeDown(a *adjacency) {
	if !a.up {
		return
	}
	a.up = false
	if !a.port.closed() {
		r.table.hold(r.now(), a.port.ID())
	}
	r.protocol.LinkDown(r.now(), a.port.ID())
}

func (r *router) linksChanged() {
	r.table.stale = true
	r.advanceSoon()
}
