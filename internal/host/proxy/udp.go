package proxy

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	maxDatagram = 1<<16 - 1
	// maxWaiting bounds the datagrams of a listener that wait for their client's socket.
	maxWaiting = 1024
	// clientIdle is how long a silent client keeps its socket: the least that RFC 4787 allows a NAT.
	clientIdle = 2 * time.Minute
)

// udpListener gives each client a socket of its own on the far side, as a NAT does, so that replies find their way back.
type udpListener struct {
	*server
	near net.PacketConn

	mu      sync.Mutex
	clients map[udpKey]*udpClient
	waiting int
}

// udpKey holds the destination so that a client follows a change of it.
type udpKey struct{ from, to string }

type udpClient struct {
	// far is nil while it is being dialled, and datagrams wait meanwhile.
	far     net.Conn
	waiting [][]byte
	used    time.Time
	hangUp  context.CancelFunc
}

func (s *server) serveUDP(near net.PacketConn) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	d := &udpListener{server: s, near: near, clients: map[udpKey]*udpClient{}}
	buffer := make([]byte, maxDatagram)
	for {
		switch n, from, err := near.ReadFrom(buffer); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.complain(err)
			time.Sleep(retryPause)
		default:
			d.pass(ctx, from, buffer[:n])
		}
	}
}

func (d *udpListener) pass(ctx context.Context, from net.Addr, datagram []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	key := udpKey{from.String(), d.listener.Load().To}
	c := d.clients[key]
	if c == nil {
		c = d.admit(ctx, key, from)
	}
	c.used = time.Now()
	if c.far != nil {
		_, _ = c.far.Write(datagram) // UDP promises nothing.
	} else if d.waiting < maxWaiting {
		c.waiting = append(c.waiting, bytes.Clone(datagram))
		d.waiting++
	}
}

// admit needs mu. In a full listener the longest silent client gives way: a resolver
// uses a new port for each query, and would otherwise shut the listener for minutes.
func (d *udpListener) admit(ctx context.Context, key udpKey, from net.Addr) *udpClient {
	if len(d.clients) >= d.maxSessions {
		var oldest udpKey
		for other, c := range d.clients {
			if d.clients[oldest] == nil || c.used.Before(d.clients[oldest].used) {
				oldest = other
			}
		}
		d.dismiss(oldest, d.clients[oldest])
	}
	ctx, hangUp := context.WithCancel(ctx)
	c := &udpClient{hangUp: hangUp}
	d.clients[key] = c
	d.running.Go(func() {
		if far, err := d.dial(ctx, "udp", key.to); err == nil {
			closeAfter(ctx, far)
			d.connected(c, far)
			d.answer(c, from)
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.dismiss(key, c)
	})
	return c
}

// dismiss needs mu, and may be repeated.
func (d *udpListener) dismiss(key udpKey, c *udpClient) {
	c.hangUp()
	d.waiting, c.waiting = d.waiting-len(c.waiting), nil
	if d.clients[key] == c {
		delete(d.clients, key)
	}
}

func (d *udpListener) connected(c *udpClient, far net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, datagram := range c.waiting {
		_, _ = far.Write(datagram)
	}
	c.far, d.waiting, c.waiting = far, d.waiting-len(c.waiting), nil
}

// answer passes replies back, until the socket fails or both sides have been silent for clientIdle.
func (d *udpListener) answer(c *udpClient, to net.Addr) {
	buffer := make([]byte, maxDatagram)
	for used := time.Now(); time.Since(used) < clientIdle; {
		_ = c.far.SetReadDeadline(used.Add(clientIdle))
		n, err := c.far.Read(buffer)
		if failure, ok := errors.AsType[net.Error](err); err != nil && (!ok || !failure.Timeout()) {
			return
		}
		d.mu.Lock()
		if err == nil {
			c.used = time.Now()
			_, _ = d.near.WriteTo(buffer[:n], to)
		}
		used = c.used
		d.mu.Unlock()
	}
}
