package device

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
)

// Sockets is the IP stack behind a device. A host is a literal address, or is empty for the node's own.
type Sockets interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
}

// KernelSockets returns the host's own stack, which a TUN device joins to the mesh.
// It never binds the wildcard address, which would let in the host's other networks.
func KernelSockets(v4, v6 netip.Addr) Sockets { return &kernelSockets{v4: v4, v6: v6} }

type kernelSockets struct {
	net.Dialer
	v4, v6 netip.Addr
}

func (k *kernelSockets) own(network, address string) string {
	switch {
	case !strings.HasPrefix(address, ":"):
		return address
	case strings.HasSuffix(network, "6"):
		return "[" + k.v6.String() + "]" + address
	}
	return k.v4.String() + address
}

func (k *kernelSockets) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, k.own(network, address))
}

func (k *kernelSockets) Listen(network, address string) (net.Listener, error) {
	first, err := net.Listen(network, k.own(network, address))
	if err != nil || network != "tcp" || !strings.HasPrefix(address, ":") {
		return first, err
	}
	_, port, _ := net.SplitHostPort(first.Addr().String())
	second, err := net.Listen("tcp6", k.own("tcp6", ":"+port))
	if err != nil {
		return first, nil // IPv6 may be switched off on this host
	}
	return newDualListener(first, second), nil
}

// dualListener accepts from two listeners, and has the address of the first.
type dualListener struct {
	net.Listener
	second   net.Listener
	accepted chan accepted
	closed   chan struct{}
	closing  sync.Once
}

type accepted struct {
	conn net.Conn
	err  error
}

func newDualListener(first, second net.Listener) *dualListener {
	d := &dualListener{Listener: first, second: second, accepted: make(chan accepted), closed: make(chan struct{})}
	go d.drain(first)
	go d.drain(second)
	return d
}

func (d *dualListener) drain(l net.Listener) {
	for {
		conn, err := l.Accept()
		select {
		case d.accepted <- accepted{conn, err}:
		case <-d.closed:
			if conn != nil {
				_ = conn.Close()
			}
			return
		}
	}
}

func (d *dualListener) Accept() (net.Conn, error) {
	select {
	case a := <-d.accepted:
		return a.conn, a.err
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

func (d *dualListener) Close() error {
	d.closing.Do(func() { close(d.closed) })
	return errors.Join(d.Listener.Close(), d.second.Close())
}
