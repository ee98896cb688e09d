package proxy

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// MaxListeners bounds the listeners that are open at once.
	MaxListeners = 1024
	// maxSessions bounds the TCP connections, or the UDP clients, of one listener.
	maxSessions = 1024
	// setupTimeout bounds a SOCKS5 greeting, and then a dial.
	setupTimeout = 15 * time.Second
	// complaintGap is the least time between log lines about one listener's clients.
	complaintGap = time.Minute
)

// Side is the host's network, or the mesh.
type Side interface {
	Dial(ctx context.Context, network, address string) (net.Conn, error)
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
}

// System is the host's network.
type System struct{}

// Dial is net.Dialer's DialContext.
func (System) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, address)
}

// Listen is net.Listen.
func (System) Listen(network, address string) (net.Listener, error) {
	return net.Listen(network, address)
}

// ListenPacket is net.ListenPacket.
func (System) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, address)
}

// Proxy keeps a set of listeners open. Its methods are for one goroutine.
type Proxy struct {
	host, mesh  Side
	logger      *slog.Logger
	maxSessions int
	open        map[Entrance]*server

	// ctx ends every session.
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// New returns a Proxy with no listeners.
func New(host, mesh Side, logger *slog.Logger) *Proxy {
	p := &Proxy{host: host, mesh: mesh, logger: logger, maxSessions: maxSessions}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

// Check reports whether listeners can all be open together.
func Check(listeners []Listener) error {
	if len(listeners) > MaxListeners {
		return fmt.Errorf("there are over %d forwards; use the SOCKS5 proxy for some", MaxListeners)
	}
	taken := map[Entrance]Listener{}
	for _, listener := range listeners {
		if other, clash := taken[listener.Entrance]; clash {
			return fmt.Errorf("%s and %s listen on the same port; keep one of the two", other, listener)
		}
		taken[listener.Entrance] = listener
	}
	return nil
}

// Set replaces the listeners. Once every new port is bound it calls confirm, and if
// either fails nothing has changed. TCP connections outlive their listener.
func (p *Proxy) Set(listeners []Listener, confirm func() error) (err error) {
	if err := Check(listeners); err != nil {
		return err
	}
	next := map[Entrance]*server{}
	defer func() {
		if err != nil {
			closeOthers(next, p.open)
		}
	}()
	for _, listener := range listeners {
		s := p.open[listener.Entrance]
		if s == nil {
			if s, err = p.bind(listener.Entrance); err != nil {
				return fmt.Errorf("cannot open %s: %w; choose another port or address", listener, err)
			}
		}
		next[listener.Entrance] = s
	}
	if err := confirm(); err != nil {
		return err
	}
	closeOthers(p.open, next)
	for _, listener := range listeners {
		if s := next[listener.Entrance]; s.listener.Swap(&listener) == nil {
			p.running.Go(s.serve)
		}
	}
	p.open = next
	return nil
}

// Close closes every listener and session, and waits for them.
func (p *Proxy) Close() {
	closeOthers(p.open, nil)
	p.cancel()
	p.running.Wait()
}

func closeOthers(servers, kept map[Entrance]*server) {
	for entrance, s := range servers {
		if kept[entrance] == nil {
			_ = s.socket.Close()
		}
	}
}

// server is an open listener.
type server struct {
	*Proxy
	far    Side
	socket io.Closer
	serve  func()
	// listener is nil until the server runs. Its destination may change.
	listener   atomic.Pointer[Listener]
	complaints rate.Sometimes
}

func (p *Proxy) bind(e Entrance) (*server, error) {
	near, far := p.host, p.mesh
	if e.OnMesh {
		near, far = far, near
	}
	s := &server{Proxy: p, far: far, complaints: rate.Sometimes{Interval: complaintGap}}
	if e.Network == "udp" {
		conn, err := near.ListenPacket(e.Network, e.Listen)
		s.socket, s.serve = conn, func() { s.serveUDP(conn) }
		return s, err
	}
	listener, err := near.Listen(e.Network, e.Listen)
	s.socket, s.serve = listener, func() { s.serveTCP(listener) }
	return s, err
}

func (s *server) dial(ctx context.Context, network, to string) (net.Conn, error) {
	limited, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	conn, err := s.far.Dial(limited, network, to)
	if err != nil && ctx.Err() == nil {
		s.complain(err)
	}
	return conn, err
}

func (s *server) complain(err error) {
	s.complaints.Do(func() { s.logger.Warn("cannot pass a connection on", "at", s.listener.Load().String(), "error", err) })
}

func (s *server) complainFull() {
	s.complain(fmt.Errorf("it already has %d clients", s.maxSessions))
}
