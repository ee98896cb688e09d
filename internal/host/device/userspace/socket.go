package userspace

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
)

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
