package multipath

import (
	"slices"

	"github.com/overlayd/overlayd/internal/base/replay"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/overlay"
)

// Receiver is the receiving half of a tunnel, for one life of the Sender at the far end.
type Receiver struct {
	order order
	paths [256]*arrivals
	// owing lists the paths with an ack to come.
	owing   []uint8
	scratch []byte
}

// NewReceiver returns a Receiver that has seen nothing.
func NewReceiver(config Config) *Receiver {
	return &Receiver{order: order{
		pool: config.Pool, drops: config.Drops, released: replay.New(orderWindow),
		held: map[uint64]heldPacket{}, follower: map[uint64]uint64{},
	}}
}

// Frame takes in a frame that came by a link under a header. The plaintext must
// stay valid until Advance, which is to be called after a batch of frames.
func (r *Receiver) Frame(now Time, link overlay.LinkID, route overlay.Header, plaintext []byte) {
	h, ok := parseHeader(plaintext)
	if !ok || h.kind > kindProbe {
		r.order.drops.Count(drop.BadFrame)
		return
	}
	a := r.paths[h.path]
	if a == nil {
		a = new(arrivals)
		a.begin(h.seq)
		r.paths[h.path] = a
	} else if jump := since(h.seq, a.newest); jump > strangerSeq || jump < -strangerSeq {
		a.begin(h.seq)
	}
	if a.due == Never && !slices.Contains(r.owing, h.path) {
		r.owing = append(r.owing, h.path)
	}
	if since(h.seq, a.newest) > 0 {
		a.cameBy(link, route)
	}
	a.add(now, h, len(plaintext))
	switch h.kind {
	case kindPacket:
		r.order.add(now, h, plaintext[headerSize:])
	case kindSkip:
		r.order.add(now, h, nil)
	}
}

// Advance hands over the packets that are ready, sends the acks that are due,
// and returns when to call it again. The packets are valid only during deliver.
func (r *Receiver) Advance(now Time, wire Wire, deliver func([]Delivery)) Time {
	o := &r.order
	for o.deadline() <= now {
		o.evict()
	}
	if len(o.ready) > 0 {
		deliver(o.ready)
	}
	r.recycle()

	deadline := o.deadline()
	r.owing = slices.DeleteFunc(r.owing, func(id uint8) bool {
		a := r.paths[id]
		if a.due <= now {
			r.scratch = a.appendAck(r.scratch[:0], now, id)
			if wire.Ready() {
				wire.Send(&a.back, overlay.Interactive, r.scratch)
			}
		}
		deadline = min(deadline, a.due)
		return a.due == Never
	})
	return deadline
}

// Close returns every buffer to the pool.
func (r *Receiver) Close() {
	for r.order.deadline() != Never {
		r.order.evict()
	}
	r.recycle()
}

func (r *Receiver) recycle() {
	o := &r.order
	for _, b := range o.spent {
		o.pool.Put(b)
	}
	clear(o.spent)
	clear(o.ready)
	o.ready, o.spent = o.ready[:0], o.spent[:0]
}
