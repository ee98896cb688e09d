package rtnetlink

import (
	"errors"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// dumpTries bounds how often a table is read again because it changed meanwhile.
const dumpTries = 5

// Dump repeats a listing that a change has interrupted.
func Dump[T any](list func() ([]T, error)) (all []T, err error) {
	for range dumpTries {
		if all, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return all, err
}

// Prefix keeps the address's host bits. It is invalid if n is nil.
func Prefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	ones, size := n.Mask.Size()
	if size == 8*net.IPv4len {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, ones)
}

// IPNet undoes Prefix.
func IPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// LacksIPv6 recognises the answers of the disable_ipv6 sysctl, and of a kernel with no IPv6.
func LacksIPv6(err error) bool {
	return errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT)
}

// Watch calls changed after each message to a protocol's multicast groups, and sleeps in
// between. No call is in progress once stop has returned.
func Watch(changed func(), protocol int, groups ...int) (stop func(), err error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, err
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, address); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	socket, done := os.NewFile(uintptr(fd), "netlink"), make(chan struct{})
	go func() {
		defer close(done)
		// The messages are not parsed, so it does no harm to cut them short or to lose some.
		var start [unix.SizeofNlMsghdr]byte
		for {
			if _, err := socket.Read(start[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			changed()
		}
	}()
	return func() {
		_ = socket.Close()
		<-done
	}, nil
}
