package actors

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/overlay"
)

// exchangePause separates two exchanges with one neighbour.
const exchangePause = 500 * time.Millisecond

var errNotNeighbour = errors.New("gossip goes only to neighbours under an on-demand protocol")

func (r *roster) startGossip() {
	var err error
	r.gossip, err = membership.StartGossip(membership.GossipConfig{
		Self: r.ledger.Self(),
		Address: func(id overlay.NodeID) (netip.Addr, bool) {
			return r.ledger.Addresses(id)[0], id == r.ledger.Self() || r.ledger.IsMember(id)
		},
		Send: r.sendGossip, Dial: r.dialGossip, State: r.gossipState,
		Merge: func(list []byte) { r.scope.Call(func() { r.merge(list, 0) }) },
		Dead:  func(id overlay.NodeID) { r.scope.Post(func() { r.doubt(id) }) },
	})
	if err != nil {
		panic(err) // its settings are constants, and it opens nothing
	}
	r.scope.Defer(r.gossip.Close)
}

// gossipState runs beside the actor.
func (r *roster) gossipState() []byte {
	records := make(chan []membership.Record, 1)
	r.scope.Call(func() { records <- r.directory.Records() })
	var notices [][]byte
	if len(records) > 0 {
		for _, record := range <-records {
			notices = append(notices, record.Notice())
		}
	}
	return slices.Concat(stream.EncodeLists(notices)...)
}

// mayGossip is false where the answer might have no route back, which would look like a death.
func (r *roster) mayGossip(to overlay.NodeID) bool {
	return !r.onDemand || slices.ContainsFunc(r.ports.all(), func(p *port) bool { return p.Peer() == to })
}

func (r *roster) sendGossip(to overlay.NodeID, packet []byte) error {
	if !r.mayGossip(to) {
		return errNotNeighbour
	}
	err := r.circuits.Send(to, circuit.Gossip, 0, packet)
	if !r.onDemand && errors.Is(err, circuit.ErrNoRoute) {
		return membership.ErrDown
	}
	return err
}

func (r *roster) dialGossip(ctx context.Context, to overlay.NodeID) (net.Conn, error) {
	if !r.mayGossip(to) {
		return nil, errNotNeighbour
	}
	return dialCircuit(ctx, r.circuits, to, circuit.Gossip, 0)
}

// sendDigest lets a neighbour find out whether its directory differs from ours.
func (r *roster) sendDigest(p *port) { p.send(stream.KindDigest, r.directory.Digest()) }

// receiveDigest has the higher id of the two start an exchange, if one is needed.
func (r *roster) receiveDigest(p *port, digest []byte) {
	peer := p.Peer()
	_, busy := r.exchanging[peer]
	switch {
	case bytes.Equal(digest, r.directory.Digest()):
	case r.ledger.Self() < peer:
		r.sendDigest(p)
	case busy:
		r.exchanging[peer] = true
	default:
		r.exchange(peer)
	}
}

func (r *roster) exchange(peer overlay.NodeID) {
	r.exchanging[peer] = false
	r.scope.Go(func(ctx context.Context) {
		err := r.gossip.Exchange(peer)
		select {
		case <-time.After(exchangePause + rand.N(exchangePause)):
		case <-ctx.Done():
		}
		r.scope.Post(func() {
			if p := r.ports.best()[peer]; p != nil && (err != nil || r.exchanging[peer]) {
				r.sendDigest(p)
			}
			delete(r.exchanging, peer)
		})
	})
}
