package carrier

import (
	"sync"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

const (
	// A queue always takes minQueued bytes and never more than maxQueued. In
	// between, it is full when its oldest packet has waited for maxWait.
	minQueued = 64 << 10
	maxQueued = 512 << 10
	maxWait   = 20 * time.Millisecond
	// Packets up to smallPacket, such as probes and acknowledgements, have
	// headroom of their own: a full queue must not look like a dead link.
	smallPacket = 128
	headroom    = 32 << 10
)

// Queue is an underlay.Writer for a carrier that blocks. It turns packets into
// a byte stream, which a goroutine sends for as long as there is any.
type Queue struct {
	send func(stream []byte) error

	mu      sync.Mutex
	waiting *[]byte
	since   time.Time
	// idle is closed when the goroutine ends, and is nil while there is none.
	idle   chan struct{}
	broken bool
}

var streamBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Write implements underlay.Writer.
func (q *Queue) Write(datagrams []underlay.Datagram) (dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.broken {
		return nowhere{}.Write(datagrams)
	}
	limit := maxQueued
	if q.waiting == nil {
		q.waiting, q.since = streamBuffers.Get().(*[]byte), time.Now()
	} else if time.Since(q.since) > maxWait {
		limit = minQueued
	}
	for i := range datagrams {
		for packet := range datagrams[i].Packets() {
			if held := len(*q.waiting); held < limit || len(packet) <= smallPacket && held < maxQueued+headroom {
				*q.waiting = wire.AppendDelimited(*q.waiting, packet)
			} else {
				dropped++
			}
		}
	}
	if q.idle == nil {
		q.idle = make(chan struct{})
		go q.drain()
	}
	return dropped
}

func (q *Queue) drain() {
	var err error
	for stream := q.take(nil); stream != nil; stream = q.take(err) {
		err = q.send(*stream)
		*stream = (*stream)[:0]
		streamBuffers.Put(stream)
	}
}

// take returns all that is waiting. When it returns nil, the goroutine must end.
func (q *Queue) take(lastErr error) *[]byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	stream := q.waiting
	q.waiting, q.broken = nil, lastErr != nil
	if stream == nil || q.broken {
		close(q.idle)
		q.idle = nil
		return nil
	}
	return stream
}

// wait returns once what was queued has been sent, or has failed.
func (q *Queue) wait() {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle != nil {
		<-idle
	}
}
