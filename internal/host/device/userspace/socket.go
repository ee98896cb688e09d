package userspace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// DialContext connects as net.Dialer does, over tcp or udp, with or without a
// 4 or 6. The host must be an IP address: the stack resolves no names.
func (s *Stack) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	to, protocol, err := parse(network, address, "tcp", "udp")
	if err == nil && to.Addr.Len() == 0 {
		err = &net.AddrError{Err: "missing host", Addr: address}
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if strings.HasPrefix(network, "udp") {
		return s.openUDP("dial", nil, &to, protocol)
	}
	conn, err := s.dialTCP(ctx, to, protocol)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Addr: tcpAddr(to), Err: s.cause(err)}
	}
	return conn, nil
}

// Listen accepts TCP connections as net.Listen does. With no host, network
// "tcp" listens on all of the stack's addresses.
func (s *Stack) Listen(network, address string) (net.Listener, error) {
	at, protocol, err := parse(network, address, "tcp")
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	s.life.RLock()
	defer s.life.RUnlock()
	if s.isClosed() {
		return nil, &net.OpError{Op: "listen", Net: network, Err: net.ErrClosed}
	}
	listener, failed := s.listenTCP(at, protocol)
	if failed != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Addr: tcpAddr(at), Err: s.cause(asError(failed))}
	}
	return listener, nil
}

// ListenPacket opens a UDP socket as net.ListenPacket does.
func (s *Stack) ListenPacket(network, address string) (net.PacketConn, error) {
	at, protocol, err := parse(network, address, "udp")
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return s.openUDP("listen", &at, nil, protocol)
}

// parse reads a network, which must be one of kinds, and a host and port. An
// unspecified host comes back empty; as IPv6, gVisor then takes both families.
func parse(network, address string, kinds ...string) (full tcpip.FullAddress, _ tcpip.NetworkProtocolNumber, _ error) {
	kind := strings.TrimRight(network, "46")
	family := network[len(kind):]
	if !slices.Contains(kinds, kind) || len(family) > 1 {
		return full, 0, net.UnknownNetworkError(network)
	}
	host, port, err := splitAddress(address)
	if err != nil {
		return full, 0, err
	}
	full.Port = port
	if !host.IsValid() || host.IsUnspecified() {
		if family == "4" {
			return full, protocolOf(netip.IPv4Unspecified()), nil
		}
		return full, protocolOf(netip.IPv6Unspecified()), nil
	}
	if family != "" && host.Is4() != (family == "4") {
		return full, 0, &net.AddrError{Err: fmt.Sprintf("not an IPv%s address", family), Addr: address}
	}
	full.Addr = tcpip.AddrFromSlice(host.AsSlice())
	return full, protocolOf(host), nil
}

// splitAddress returns the zero Addr for an empty host.
func splitAddress(address string) (host netip.Addr, _ uint16, _ error) {
	hostText, portText, err := net.SplitHostPort(address)
	if err != nil {
		return host, 0, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil && portText != "" {
		return host, 0, &net.AddrError{Err: "the port must be a number up to 65535", Addr: address}
	}
	host, err = netip.ParseAddr(hostText)
	if err != nil && hostText != "" {
		return host, 0, &net.AddrError{Err: "the host must be an IP address", Addr: address}
	}
	return host.Unmap(), uint16(port), nil
}

// errnos is keyed by text, which is all that gVisor's adapter passes on.
var errnos = map[string]error{
	new(tcpip.ErrConnectionRefused).String():  syscall.ECONNREFUSED,
	new(tcpip.ErrConnectionReset).String():    syscall.ECONNRESET,
	new(tcpip.ErrConnectionAborted).String():  syscall.ECONNABORTED,
	new(tcpip.ErrClosedForSend).String():      syscall.EPIPE,
	new(tcpip.ErrTimeout).String():            syscall.ETIMEDOUT,
	new(tcpip.ErrHostUnreachable).String():    syscall.EHOSTUNREACH,
	new(tcpip.ErrNetworkUnreachable).String(): syscall.ENETUNREACH,
	new(tcpip.ErrPortInUse).String():          syscall.EADDRINUSE,
	new(tcpip.ErrBadLocalAddress).String():    syscall.EADDRNOTAVAIL,
	new(tcpip.ErrMessageTooLong).String():     syscall.EMSGSIZE,
}

// cause returns what the net package would have given in place of one of
// gVisor's errors, so that errors.Is finds it.
func (s *Stack) cause(err error) error {
	if s.isClosed() {
		return net.ErrClosed
	}
	if adapted, ok := errors.AsType[*net.OpError](err); ok {
		if adapted.Timeout() {
			return os.ErrDeadlineExceeded
		}
		err = adapted.Err
	}
	if errno, ok := errnos[err.Error()]; ok {
		return errno
	}
	return err
}

// socket is what every kind of connection and listener shares.
type socket struct {
	stack   *Stack
	network string
	closed  atomic.Bool
}

// result translates the outcome of an operation.
func (s *socket) result(op string, err error) error {
	if err == nil {
		return nil
	}
	if err = s.stack.cause(err); s.closed.Load() {
		err = net.ErrClosed
	}
	if errors.Is(err, io.EOF) {
		return io.EOF
	}
	return &net.OpError{Op: op, Net: s.network, Err: err}
}

func (s *socket) close(release func() error) error {
	if s.closed.Swap(true) {
		return s.result("close", net.ErrClosed)
	}
	return release()
}
