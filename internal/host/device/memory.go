package device

import (
	"bytes"
	"errors"
	"sync"

	"github.com/overlayd/overlayd/internal/base/packet"
)

// memoryQueueLen bounds the packets that wait in each direction of a Memory.
const memoryQueueLen = 4096

var errMemoryFull = errors.New("in-memory device: nobody is taking the packets written")

// Memory is a Device for tests, in which the test plays the host. It works
// under testing/synctest.
type Memory struct {
	sent      chan packet.Packet
	delivered chan []byte
	closed    chan struct{}
	closeOnce sync.Once
}

// NewMemory returns an open device.
func NewMemory() *Memory {
	return &Memory{
		sent:      make(chan packet.Packet, memoryQueueLen),
		delivered: make(chan []byte, memoryQueueLen),
		closed:    make(chan struct{}),
	}
}

// Send queues a copy of each packet for Read. It waits while the queue is full.
func (m *Memory) Send(packets ...packet.Packet) {
	for _, p := range packets {
		p.Data = bytes.Clone(p.Data)
		select {
		case m.sent <- p:
		case <-m.closed:
		}
	}
}

// Delivered yields a copy of each packet written, with its checksum finished.
func (m *Memory) Delivered() <-chan []byte { return m.delivered }

// Read implements Device.
func (m *Memory) Read() ([]packet.Packet, error) {
	select {
	case <-m.closed:
		return nil, ErrClosed
	case first := <-m.sent:
		batch := []packet.Packet{first}
		for range len(m.sent) {
			batch = append(batch, <-m.sent)
		}
		return batch, nil
	}
}

// Write implements Device.
func (m *Memory) Write(packets []packet.Packet) error {
	select {
	case <-m.closed:
		return ErrClosed
	default:
	}
	for _, p := range packets {
		packet.Finish(p)
		select {
		case m.delivered <- bytes.Clone(p.Data):
		default:
			return errMemoryFull
		}
	}
	return nil
}

// Close implements Device.
func (m *Memory) Close() error {
	m.closeOnce.Do(func() { close(m.closed) })
	return nil
}
