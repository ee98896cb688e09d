package multipath

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/overlayd/overlayd/internal/base/packet"
)

// maxBuffers bounds the packets that all of a node's tunnels hold, waiting to be
// sent, acknowledged or put in order: 22 MB.
const maxBuffers = 16384

// reserveStep is how many more buffers a holder must leave free each time that its own double.
const reserveStep = 256

// Buffer holds one IP packet, with room before it for the header.
type Buffer struct {
	size    int
	partial bool
	bytes   [headerSize + packet.MTU]byte
}

// Room returns where the packet is to be written.
func (b *Buffer) Room() []byte { return b.bytes[headerSize:] }

// Filled records the length of the packet, and whether its checksum is yet to be computed.
func (b *Buffer) Filled(size int, partial bool) { b.size, b.partial = size, partial }

// Pool lends out a bounded number of buffers. It is safe for concurrent use.
type Pool struct {
	free sync.Pool
	lent atomic.Int32
}

// Get returns a buffer, or nil if all are in use.
func (p *Pool) Get() *Buffer {
	if p.lent.Add(1) > maxBuffers {
		p.lent.Add(-1)
		return nil
	}
	if b, ok := p.free.Get().(*Buffer); ok {
		return b
	}
	return new(Buffer)
}

// Put takes back a buffer, which may be nil.
func (p *Pool) Put(b *Buffer) {
	if b != nil {
		p.lent.Add(-1)
		p.free.Put(b)
	}
}

// Lent is the number of buffers in use.
func (p *Pool) Lent() int { return int(p.lent.Load()) }

// spares reports whether a holder of so many buffers may take another, out of the first limit.
// The more it has, the more it must leave, so the greedy never take the last from the modest.
func (p *Pool) spares(held, limit int) bool { return limit-p.Lent() > reserveStep*bits.Len(uint(held)) }
