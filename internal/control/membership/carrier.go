package membership

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	maxWaitingPackets = 64
	// maxStreams bounds the exchanges that others have started, and maxHeldBytes
	// what they may send between them. maxStreamBytes is for any one exchange.
	maxStreams     = 32
	maxHeldBytes   = 8 << 20
	maxStreamBytes = 4 << 20
)

var errNoName = errors.New("gossip is addressed by node id")

// Receive hands memberlist a packet, unless too many are waiting.
func (g *Gossip) Receive(packet []byte) {
	if packet = g.carrier.sieve.packet(packet); packet == nil || g.carrier.ctx.Err() != nil {
		return
	}
	select {
	case g.carrier.packets <- newPacket(packet):
	default:
	}
}

// Accept hands memberlist a stream, or closes it if too many are open.
func (g *Gossip) Accept(conn net.Conn) {
	c := g.carrier
	select {
	case c.slots <- struct{}{}:
		c.streams <- c.guard(conn, &c.held, func() { <-c.slots })
	default:
		_ = conn.Close()
	}
}

// carrier implements memberlist.NodeAwareTransport.
type carrier struct {
	config  GossipConfig
	ctx     context.Context
	cancel  context.CancelFunc
	packets chan *memberlist.Packet
	streams chan net.Conn
	slots   chan struct{}
	sieve   sieve
	// held counts the bytes of the exchanges that have a slot.
	held atomic.Int64

	mu    sync.Mutex
	pings []sentPing // oldest first
}

type sentPing struct {
	seqNo uint32
	at    time.Time
}

func newCarrier(config GossipConfig) *carrier {
	ctx, cancel := context.WithCancel(context.Background())
	return &carrier{
		config: config, sieve: newSieve(config), ctx: ctx, cancel: cancel, packets: make(chan *memberlist.Packet, maxWaitingPackets),
		streams: make(chan net.Conn, maxStreams), slots: make(chan struct{}, maxStreams),
	}
}

func (c *carrier) PacketCh() <-chan *memberlist.Packet               { return c.packets }
func (c *carrier) StreamCh() <-chan net.Conn                         { return c.streams }
func (*carrier) WriteTo([]byte, string) (time.Time, error)           { return time.Time{}, errNoName }
func (*carrier) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errNoName }

func (c *carrier) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	addr, _ := c.config.Address(c.config.Self)
	return addr.AsSlice(), gossipPort, nil
}

func (c *carrier) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	id, ok := parseName(to.Name)
	if !ok {
		return time.Time{}, errNoName
	}
	if c.notePings(packet); c.ctx.Err() != nil {
		return time.Time{}, net.ErrClosed
	}
	err := c.config.Send(id, packet)
	if errors.Is(err, ErrDown) {
		// Only an error of exactly this shape makes memberlist suspect anyone.
		err = &net.OpError{Net: "udp", Op: "write", Err: err}
	}
	return time.Now(), err
}

func (c *carrier) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	id, ok := parseName(to.Name)
	if !ok {
		return nil, errNoName
	}
	ctx, cancel := context.WithTimeout(c.ctx, timeout)
	defer cancel()
	conn, err := c.config.Dial(ctx, id)
	if err != nil {
		return nil, err
	}
	return c.guard(conn, new(atomic.Int64), func() {}), nil
}

// notePings remembers the pings in a packet, for as long as memberlist may wait for their answers.
func (c *carrier) notePings(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.pings) > 0 && time.Since(c.pings[0].at) > probeInterval {
		c.pings = c.pings[1:]
	}
	for _, m := range messagesOf(packet) {
		if m.kind == pingType {
			c.pings = append(c.pings, sentPing{m.SeqNo, time.Now()})
		}
	}
}

// Shutdown is called while memberlist still reads packets. Nothing but an answer ends
// the goroutine that waits for one, so each recent ping is given one. Later ones fail at once.
func (c *carrier) Shutdown() error {
	c.cancel()
	c.flush()
	c.mu.Lock()
	pings := c.pings
	c.mu.Unlock()
	for _, ping := range pings {
		c.packets <- newPacket(body{SeqNo: ping.seqNo}.append([]byte{ackType}))
	}
	c.flush()
	return nil
}

// flush returns once memberlist has handled the packets that were waiting.
func (c *carrier) flush() {
	for range cap(c.packets) + 1 {
		c.packets <- newPacket(nil)
	}
}

func newPacket(data []byte) *memberlist.Packet {
	return &memberlist.Packet{Buf: data, From: &net.UDPAddr{}, Timestamp: time.Now()}
}

// guard makes a stream end at shutdown, read within a budget, and call closed once when it is closed.
func (c *carrier) guard(conn net.Conn, budget *atomic.Int64, closed func()) net.Conn {
	stop := context.AfterFunc(c.ctx, func() { _ = conn.Close() })
	m := &meter{from: io.LimitReader(conn, maxStreamBytes), held: budget}
	return &stream{
		Conn:   conn,
		sifted: sync.OnceValues(func() (io.Reader, error) { return c.sieve.exchange(bufio.NewReader(m)) }),
		release: sync.OnceFunc(func() {
			stop()
			budget.Add(-m.taken)
			closed()
		}),
	}
}

// meter adds what it reads to a count that streams share, and fails once that is too high.
type meter struct {
	from  io.Reader
	held  *atomic.Int64
	taken int64
}

func (m *meter) Read(b []byte) (int, error) {
	n, err := m.from.Read(b)
	m.taken += int64(n)
	if m.held.Add(int64(n)) > maxHeldBytes {
		return 0, errors.New("gossip exchanges hold too many bytes")
	}
	return n, err
}

// stream carries one exchange. One goroutine reads it and closes it.
type stream struct {
	net.Conn
	sifted  func() (io.Reader, error)
	release func()
}

func (s *stream) Read(b []byte) (int, error) {
	sifted, err := s.sifted()
	if err != nil {
		return 0, err
	}
	return sifted.Read(b)
}

func (s *stream) Close() error {
	s.release()
	return s.Conn.Close()
}
