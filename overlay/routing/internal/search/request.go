// Package search holds what on-demand protocols share when they look for a
// route: the signed request, the schedule by which a source repeats it, and the
// gate that stops copies and floods at every other node.
//
//	request = source, target, id, run, serial, class, thorough flag, cost limit,
//	          list of nodes to avoid, the source's signature (64 bytes)
//
// Ids are random. A run is the first id since the source started, and the serial
// number counts its requests from zero. So a recording can be told from a new
// request with no clock, and a node that restarts has no number to recover.
package search

import (
	"math"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	// MaxAvoid is the most relays that a request may ask to go round.
	MaxAvoid = 16
	// AvoidCost makes a relay that seems to drop frames worse than any number of metered links.
	AvoidCost = routing.SuspectCost
	// signedAs keeps a request's signature from standing for anything else.
	signedAs = "route request\x00"
)

// Avoid lists relays that are a last resort.
type Avoid []overlay.NodeID

// Cost is the price of the listed relays that a source route crosses.
func (a Avoid) Cost(t sourceroute.Route) routing.Cost {
	var cost routing.Cost
	for _, node := range a {
		if t.Index(node) >= 0 {
			cost += AvoidCost
		}
	}
	return cost
}

// Request is the part of a route request that relays do not change.
type Request struct {
	Source, Target  overlay.NodeID
	ID, Run, Serial uint32
	Class           overlay.Class
	// Thorough asks relays not to rely on routes that they remember.
	Thorough bool
	// Limit, unless zero, is the cost that a path must stay below to be of interest.
	Limit     routing.Cost
	Avoid     Avoid
	Signature []byte
}

// Cost is what a source route costs to the source.
func (q Request) Cost(t sourceroute.Route) routing.Cost { return t.Cost() + q.Avoid.Cost(t) }

// Allows reports whether a source route is short and cheap enough to be of interest.
func (q Request) Allows(t sourceroute.Route) bool {
	return t.Len() <= sourceroute.MaxHops && (q.Limit == 0 || q.Cost(t) < q.Limit)
}

// Sign returns the request with its source's signature.
func (q Request) Sign(keys routing.Keys) Request {
	q.Signature = keys.Sign(q.signed())
	return q
}

func (q Request) signed() []byte {
	w := append(make(wire.Writer, 0, 64), signedAs...)
	q.writeFields(&w)
	return w
}

// Write appends the request to a message.
func (q Request) Write(w *wire.Writer) {
	q.writeFields(w)
	w.Raw(q.Signature)
}

func (q Request) writeFields(w *wire.Writer) {
	w.Node(q.Source)
	w.Node(q.Target)
	w.Uint(uint64(q.ID))
	w.Uint(uint64(q.Run))
	w.Uint(uint64(q.Serial))
	w.Uint(uint64(q.Class))
	w.Bool(q.Thorough)
	w.Uint(uint64(q.Limit))
	sourceroute.WriteNodes(w, q.Avoid)
}

// ReadRequest takes a request from a message.
func ReadRequest(r *wire.Reader) Request {
	q := Request{
		Source:    r.Node(),
		Target:    r.Node(),
		ID:        r.Uint32(),
		Run:       r.Uint32(),
		Serial:    r.Uint32(),
		Class:     overlay.Class(r.Uint(uint64(overlay.Critical))),
		Thorough:  r.Bool(),
		Limit:     routing.Cost(r.Uint(math.MaxUint64)),
		Avoid:     sourceroute.ReadNodes(r, MaxAvoid),
		Signature: r.Raw(routing.SignatureSize),
	}
	if q.Source == 0 || q.Target == 0 || q.Source == q.Target {
		r.Fail()
	}
	return q
}
