package userspace

import (
	"context"
	"errors"
	"net"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

const (
	backlog = 4096
	// keepAlive is the idle time before a connection is probed, and between
	// probes, so that one whose peer has vanished comes to an end.
	keepAlive = 2 * time.Minute
)

// asError turns one of gVisor's errors into what its adapters would return.
func asError(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.String())
}

func (s *Stack) dialTCP(ctx context.Context, to tcpip.FullAddress, protocol tcpip.NetworkProtocolNumber) (net.Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	queue := new(waiter.Queue)
	endpoint, failed := s.stack.NewEndpoint(tcp.ProtocolNumber, protocol, queue)
	if failed != nil {
		return nil, asError(failed)
	}
	if err := s.connect(ctx, endpoint, queue, to); err != nil {
		endpoint.Close()
		return nil, err
	}
	return s.newTCPConn(endpoint, queue, to), nil
}

func (s *Stack) connect(ctx context.Context, endpoint tcpip.Endpoint, queue *waiter.Queue, to tcpip.FullAddress) error {
	entry, settled := waiter.NewChannelEntry(waiter.WritableEvents)
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)
	failed := endpoint.Connect(to)
	if _, started := failed.(*tcpip.ErrConnectStarted); !started {
		return asError(failed)
	}
	select {
	case <-settled:
		return asError(endpoint.LastError())
	case <-ctx.Done():
		return ctx.Err()
	case <-s.done:
		return net.ErrClosed
	}
}

type listener struct {
	socket
	endpoint tcpip.Endpoint
	queue    waiter.Queue
	address  net.Addr
}

func (s *Stack) listenTCP(at tcpip.FullAddress, protocol tcpip.NetworkProtocolNumber) (net.Listener, tcpip.Error) {
	l := &listener{socket: socket{stack: s, network: "tcp"}}
	var failed tcpip.Error
	l.endpoint, failed = s.stack.NewEndpoint(tcp.ProtocolNumber, protocol, &l.queue)
	if failed != nil {
		return nil, failed
	}
	l.endpoint.SocketOptions().SetReuseAddress(true) // lingering connections must not hold the port
	if failed = l.endpoint.Bind(at); failed == nil {
		failed = l.endpoint.Listen(backlog)
	}
	if failed == nil {
		at, failed = l.endpoint.GetLocalAddress()
	}
	if failed != nil {
		l.endpoint.Close()
		return nil, failed
	}
	l.address = tcpAddr(at)
	return l, nil
}

func (l *listener) Accept() (net.Conn, error) {
	entry, ready := waiter.NewChannelEntry(waiter.ReadableEvents)
	l.queue.EventRegister(&entry)
	defer l.queue.EventUnregister(&entry)
	for {
		var from tcpip.FullAddress
		endpoint, queue, failed := l.endpoint.Accept(&from)
		switch failed.(type) {
		case nil:
			return l.stack.newTCPConn(endpoint, queue, from), nil
		case *tcpip.ErrWouldBlock:
			<-ready
		default:
			return nil, l.result("accept", asError(failed))
		}
	}
}

func (l *listener) Addr() net.Addr { return l.address }

func (l *listener) Close() error {
	return l.close(func() error { l.endpoint.Close(); return nil })
}

type tcpConn struct {
	*gonet.TCPConn
	socket
	remote net.Addr // gVisor forgets it when the connection ends
}

func (s *Stack) newTCPConn(endpoint tcpip.Endpoint, queue *waiter.Queue, remote tcpip.FullAddress) *tcpConn {
	// A TCP endpoint never refuses these options.
	_ = endpoint.SetSockOpt(new(tcpip.KeepaliveIdleOption(keepAlive)))
	_ = endpoint.SetSockOpt(new(tcpip.KeepaliveIntervalOption(keepAlive)))
	endpoint.SocketOptions().SetKeepAlive(true)
	return &tcpConn{
		TCPConn: gonet.NewTCPConn(queue, endpoint),
		socket:  socket{stack: s, network: "tcp"},
		remote:  tcpAddr(remote),
	}
}

func (c *tcpConn) Read(b []byte) (int, error) {
	n, err := c.TCPConn.Read(b)
	return n, c.result("read", err)
}

func (c *tcpConn) Write(b []byte) (int, error) {
	n, err := c.TCPConn.Write(b)
	return n, c.result("write", err)
}

func (c *tcpConn) RemoteAddr() net.Addr { return c.remote }

func (c *tcpConn) Close() error { return c.close(c.TCPConn.Close) }

func tcpAddr(address tcpip.FullAddress) *net.TCPAddr {
	return &net.TCPAddr{IP: address.Addr.AsSlice(), Port: int(address.Port)}
}
