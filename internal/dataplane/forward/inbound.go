package forward

import (
	"errors"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/dataplane/multipath"
	"github.com/overlayd/overlayd/internal/dataplane/tunnel"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

// NewReceiver returns the handler for one goroutine that reads frames from links.
func (p *Plane) NewReceiver() transport.Receiver {
	out := p.newOutput()
	return &inbound{plane: p, out: out, relay: relay{plane: p, out: out}}
}

// inbound opens the frames that are for this node, and relays the rest.
type inbound struct {
	plane *Plane
	out   *output
	relay relay
	now   time.Duration
	// peer is the tunnel whose receiveMu is held, if any, and acks are those it has been sent.
	peer *peer
	acks [][]byte
}

// Frame implements transport.Receiver.
func (in *inbound) Frame(link *transport.Link, headerBytes, body []byte) {
	header, err := overlay.ParseHeader(headerBytes)
	switch {
	case err != nil || len(body) < tunnel.Overhead:
		in.plane.drops.Count(drop.BadFrame)
	case header.Destination() == in.plane.config.Self:
		in.open(link, header, body)
	default:
		in.relay.frame(link, header, body)
	}
}

// Flush implements transport.Receiver.
func (in *inbound) Flush() {
	in.finish()
	in.relay.flush()
}

func (in *inbound) open(link *transport.Link, header overlay.Header, body []byte) {
	p, source := in.plane, header.Source()
	if in.peer == nil || in.peer.id != source {
		in.finish()
		in.peer = p.findPeer(source)
		if in.peer == nil {
			in.refuse(source, tunnel.ErrUnknownKey)
			return
		}
		in.peer.receiveMu.Lock()
		in.now = p.now()
	}
	plaintext, err := in.peer.keys.Open(in.now, header, body, &in.out.nonce)
	switch {
	case err != nil:
		in.refuse(source, err)
	case multipath.IsAck(plaintext):
		in.acks = append(in.acks, plaintext)
	default:
		in.peer.receiver.Frame(in.now, link.ID(), header, plaintext)
	}
}

func (in *inbound) refuse(source overlay.NodeID, err error) {
	p := in.plane
	switch {
	case errors.Is(err, tunnel.ErrReplayed):
		p.drops.Count(drop.Replayed)
	case errors.Is(err, tunnel.ErrAltered):
		p.drops.Count(drop.Altered)
	default:
		// Most likely this node has restarted, and the source does not know.
		p.drops.Count(drop.UnknownKey)
		if source != p.config.Self && p.strangers.allow(p.now(), source) {
			p.config.WantTunnel(source)
		}
	}
}

// finish delivers what the tunnel in hand has received, then acts on its acks.
func (in *inbound) finish() {
	peer := in.peer
	if peer == nil {
		return
	}
	in.peer = nil
	peer.receive(in.now, in.out)
	peer.receiveMu.Unlock()
	if len(in.acks) == 0 {
		return
	}
	peer.sendMu.Lock()
	defer peer.sendMu.Unlock()
	now := in.plane.now()
	for _, ack := range in.acks {
		peer.sender.Ack(now, ack)
	}
	in.acks = in.acks[:0]
	peer.send(now, in.out)
}
