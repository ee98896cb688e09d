package forward

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/dataplane/multipath"
	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/internal/dataplane/tunnel"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// relay passes frames on without opening them.
type relay struct {
	plane *Plane
	out   *output
	// noted is the destination last reported as transit traffic in this batch.
	noted   overlay.NodeID
	links   [overlay.MaxPathHops]overlay.LinkID
	choices [routing.MaxPaths]share.Choice
	// busy is set if this batch has passed on a packet.
	busy bool
}

func (r *relay) frame(in *transport.Link, header overlay.Header, body []byte) {
	p := r.plane
	switch {
	case p.config.Leaf && header.Source() != p.config.Self:
		p.drops.Count(drop.NotRelaying)
	case !header.SpendHop():
		p.drops.Count(drop.HopLimit)
	case !r.forward(in, header, body):
		p.holdTransit(in, header, body)
	}
}

// forward sends a frame by its own path, or else round the break by this node's
// route. A suspect link is the last resort. It reports false if there is no way at all.
func (r *relay) forward(in *transport.Link, header overlay.Header, body []byte) bool {
	table := r.plane.Table()
	named := table.Links[header.NextLink()]
	if named == nil || !named.Usable() {
		route := table.Routes[header.Destination()]
		choices := share.AtRelay(r.choices[:], &route, table.link, header.Room(), named != nil)
		r.note(header.Destination(), named != nil || len(choices) == 0 || choices[0].Rank != share.Healthy)
		if len(choices) > 0 {
			choice := share.Pick(choices, r.point(header))
			r.send(table.Links[choice.Link], r.redirect(header, in, choice.Hops), body)
			return true
		}
		if named == nil {
			return false
		}
	}
	header.Step(in.ID())
	r.send(named, header, body)
	return true
}

// point places a frame among the shares. The frames of one source, destination
// and label stay together, and a source's labels cover the shares evenly.
func (r *relay) point(header overlay.Header) float64 {
	const golden = 0x9e3779b9
	hash := ((uint32(header.Source())*golden+uint32(header.Destination()))*golden + uint32(r.plane.config.Self)) * golden
	return float64(uint8(hash>>24)+header.Label()) / 256
}

// redirect returns the header for a detour that it has room for, or with no hops for going by the relays' tables.
func (r *relay) redirect(header overlay.Header, in *transport.Link, hops []routing.Hop) overlay.Header {
	if hops == nil {
		return header.WithoutPath()
	}
	for i, hop := range hops {
		r.links[i] = hop.Link
	}
	detour, _ := overlay.Header(append(r.out.header[:0], header...)).WithPath(r.links[:len(hops)])
	detour.Step(in.ID())
	return detour
}

func (r *relay) send(link *transport.Link, header overlay.Header, body []byte) {
	r.busy = r.busy || holdsPacket(body)
	copy(r.out.batch.Add(link, header, len(body)), body)
}

func (r *relay) note(destination overlay.NodeID, broken bool) {
	if destination != r.noted {
		r.noted = destination
		r.plane.noteTransit(destination, broken)
	}
}

func (r *relay) flush() {
	if r.busy {
		r.plane.transit.relayed.Store(int64(r.plane.now()))
	}
	r.noted, r.busy = 0, false
	r.out.batch.Flush()
}

// holdsPacket judges a sealed frame by its length. The probes that check a standby
// path, and their answers, are too short, and go on whether or not it is used.
func holdsPacket(body []byte) bool { return len(body) >= tunnel.Overhead+multipath.MinPacketFrame }

// SinceRelayed returns how long ago this node last passed on a packet for others.
func (p *Plane) SinceRelayed() time.Duration {
	last := p.transit.relayed.Load()
	if last == 0 {
		return math.MaxInt64
	}
	return p.now() - time.Duration(last)
}
