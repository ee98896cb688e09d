package userspace

import (
	"net"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
)

// datagramConn is what a UDP socket is. As a result type, it keeps a nil
// pointer out of the interface that the caller gets.
type datagramConn interface {
	net.Conn
	net.PacketConn
}

func (s *Stack) openUDP(op string, at, to *tcpip.FullAddress, protocol tcpip.NetworkProtocolNumber) (datagramConn, error) {
	s.life.RLock()
	defer s.life.RUnlock()
	if s.isClosed() {
		return nil, &net.OpError{Op: op, Net: "udp", Err: net.ErrClosed}
	}
	conn, err := gonet.DialUDP(s.stack, at, to, protocol)
	if err != nil {
		return nil, &net.OpError{Op: op, Net: "udp", Err: s.cause(err)}
	}
	return &udpConn{UDPConn: conn, socket: socket{stack: s, network: "udp"}, protocol: protocol}, nil
}

type udpConn struct {
	*gonet.UDPConn
	socket
	protocol tcpip.NetworkProtocolNumber
}

func (c *udpConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadFrom(b)
	return n, err
}

func (c *udpConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.UDPConn.ReadFrom(b)
	return n, from, c.result("read", err)
}

func (c *udpConn) Write(b []byte) (int, error) {
	n, err := c.UDPConn.Write(b)
	return n, c.result("write", err)
}

func (c *udpConn) WriteTo(b []byte, address net.Addr) (int, error) {
	to, ok := address.(*net.UDPAddr)
	if !ok || to == nil || to.IP.To16() == nil {
		return 0, c.result("write", syscall.EINVAL)
	}
	// gVisor wants the address in the length of the socket's own family.
	ip := to.IP.To16()
	if c.protocol == ipv4.ProtocolNumber && ip.To4() != nil {
		ip = ip.To4()
	}
	n, err := c.UDPConn.WriteTo(b, &net.UDPAddr{IP: ip, Port: to.Port})
	return n, c.result("write", err)
}

func (c *udpConn) Close() error { return c.close(c.UDPConn.Close) }
