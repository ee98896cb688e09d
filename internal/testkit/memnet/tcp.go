package memnet

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/overlayd/overlayd/internal/base/clock"
	"github.com/overlayd/overlayd/internal/base/underlay"
)

const (
	// A connection holds up to window chunks in flight. One that is held up is tried again after retransmit.
	chunkSize  = 4096
	window     = 64
	retransmit = 200 * time.Millisecond
	backlog    = 128
)

type listener struct {
	host    *Host
	addr    netip.AddrPort
	conns   chan net.Conn
	closing sync.Once
	closed  chan struct{}
}

// ListenTCP implements underlay.Network.
func (h *Host) ListenTCP(addr netip.AddrPort) (net.Listener, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	l := &listener{host: h, conns: make(chan net.Conn, backlog), closed: make(chan struct{})}
	var err error
	l.addr, err = bind(h, h.listeners, addr, l)
	if err != nil {
		return nil, err
	}
	return l, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	l.host.network.mu.Lock()
	defer l.host.network.mu.Unlock()
	if l.host.listeners[l.addr] == l {
		delete(l.host.listeners, l.addr)
	}
	for {
		select {
		case conn := <-l.conns:
			_ = conn.Close()
		default:
			return nil
		}
	}
}

// conn is one end of a connection. Its owner uses one end of a pipe, and the network the other.
type conn struct {
	net.Conn
	inner net.Conn
	port  *Port
	// flow has the addresses as this end sees them.
	flow    flow
	closing sync.Once
	closed  chan struct{}
}

func newConn(port *Port, f flow) *conn {
	c := &conn{port: port, flow: f, closed: make(chan struct{})}
	c.Conn, c.inner = net.Pipe()
	return c
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.flow.from) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.flow.to) }

func (c *conn) Close() error {
	c.closing.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

// DialTCP implements underlay.Network.
func (h *Host) DialTCP(ctx context.Context, pair underlay.Pair, _ bool) (net.Conn, error) {
	for {
		if c, err := h.connect(pair); c != nil || err != nil {
			return c, err
		}
		if !clock.Sleep(ctx, time.Second) {
			return nil, ctx.Err()
		}
	}
}

// connect returns neither a connection nor an error if the SYN is lost.
func (h *Host) connect(pair underlay.Pair) (net.Conn, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	port, source := h.egress(pair)
	if port == nil {
		return nil, syscall.ENETUNREACH
	}
	sent := flow{netip.AddrPortFrom(source, h.freePort()), pair.Remote}
	far, seen := port.segment.route(sent, false)
	if far == nil || port.wire.Silent || far.wire.Silent {
		return nil, nil
	}
	l := find(far.host.listeners, seen.to)
	if l == nil || len(l.conns) == backlog {
		return nil, syscall.ECONNREFUSED
	}
	client, server := newConn(port, sent), newConn(far, flow{seen.to, seen.from})
	go client.carry(server)
	go server.carry(client)
	l.conns <- server
	return client, nil
}

// carry moves bytes one way, until this end's last have arrived or the other has closed.
func (c *conn) carry(to *conn) {
	chunks := make(chan arrival, window)
	go c.collect(to, chunks)
	defer to.inner.Close()
	for more := true; more; {
		var chunk arrival
		select {
		case chunk, more = <-chunks:
		case <-to.closed:
			return
		}
		for wait := time.Until(chunk.at); wait > 0 || !c.reaches(to); wait = 0 {
			if wait <= 0 {
				wait = retransmit
			}
			select {
			case <-time.After(wait):
			case <-to.closed:
				return
			}
		}
		if more {
			_, _ = to.inner.Write(chunk.datagram.Data) // It fails only once the other end has closed.
		}
	}
}

func (c *conn) collect(to *conn, chunks chan<- arrival) {
	defer close(chunks)
	for mu := &c.port.host.network.mu; ; {
		data := make([]byte, chunkSize)
		n, err := c.inner.Read(data)
		if err != nil {
			return
		}
		mu.Lock()
		c.port.sent += n
		at := c.port.streamArrival(n)
		mu.Unlock()
		select {
		case chunks <- arrival{at, underlay.Datagram{Data: data[:n]}}:
		case <-to.closed:
		}
	}
}

// reaches reports whether packets and their acknowledgements get through.
func (c *conn) reaches(to *conn) bool {
	c.port.host.network.mu.Lock()
	defer c.port.host.network.mu.Unlock()
	there, seen := c.port.segment.route(c.flow, false)
	back, _ := to.port.segment.route(to.flow, false)
	return there == to.port && back == c.port && seen.from == to.flow.to && !c.port.wire.Silent && !to.port.wire.Silent
}
