// Package sockets gives a program sockets on the mesh, by members' names, and never outside it.
package sockets

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/internal/policy/subnet"
	"github.com/overlayd/overlayd/overlay"
)

// Mesh is a node's IP stack, and what it takes to tell which hosts the mesh leads to.
type Mesh struct {
	Stack    device.Sockets
	Book     names.Book
	Subnets  func() *subnet.Table
	UsesExit func() bool
}

// Dial is documented on actors.Node.
func (m Mesh) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err == nil && m.liesBeyond(host) {
		return m.dialBeyond(ctx, network, host, port)
	}
	var member overlay.NodeID
	if err == nil {
		member, err = m.Book.Await(ctx, host)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return m.Stack.DialContext(ctx, network, net.JoinHostPort(m.literal(member, network, host), port))
}

// Listen is documented on actors.Node.
func (m Mesh) Listen(network, address string) (net.Listener, error) {
	local, err := m.localAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return m.Stack.Listen(network, local)
}

// ListenPacket is documented on actors.Node.
func (m Mesh) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := m.localAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return m.Stack.ListenPacket(network, local)
}

func (m Mesh) localAddress(network, address string) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", err
	}
	if addr, _ := netip.ParseAddr(host); host == "" || addr.IsUnspecified() {
		return ":" + port, nil
	}
	if id, ok := m.Book.Find(host); !ok || id != m.Book.Ledger.Self() {
		return "", fmt.Errorf("%q is not this node's name or overlay address; leave the host out", host)
	}
	return net.JoinHostPort(m.literal(m.Book.Ledger.Self(), network, host), port), nil
}

// literal returns the member's address in the family that the host, or else the network, implies.
func (m Mesh) literal(member overlay.NodeID, network, host string) string {
	v4, v6 := m.Book.Ledger.Identity().Network.Addresses(member)
	if addr, err := netip.ParseAddr(host); addr.Unmap().Is6() || err != nil && strings.HasSuffix(network, "6") {
		return v6.String()
	}
	return v4.String()
}

const (
	// offerPoll is how often a dial looks for its subnet, while the node catches up.
	offerPoll = 20 * time.Millisecond
	// addressTimeout is how long one of a name's addresses is tried, if there is another.
	addressTimeout = 5 * time.Second
)

// liesBeyond reports whether a host can only be in a subnet or behind the exit.
func (m Mesh) liesBeyond(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return !m.Book.Ledger.Identity().Network.Contains(addr)
	}
	_, member := m.Book.Find(host)
	name := strings.ToLower(strings.TrimSuffix(host, "."))
	return !member && m.UsesExit() && strings.Contains(name, ".") && names.Shorten(name, m.Book.Domain) == name
}

// dialBeyond connects through a subnet's router or the exit.
func (m Mesh) dialBeyond(ctx context.Context, network, host, port string) (net.Conn, error) {
	addrs, err := m.routedAddresses(ctx, network, host)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	dial := func(ctx context.Context, addr netip.Addr) (net.Conn, error) {
		return m.Stack.DialContext(ctx, network, net.JoinHostPort(addr.String(), port))
	}
	last := len(addrs) - 1
	for _, addr := range addrs[:last] {
		limited, cancel := context.WithTimeout(ctx, addressTimeout)
		conn, err := dial(limited, addr)
		if cancel(); err == nil {
			return conn, nil
		}
	}
	return dial(ctx, addrs[last])
}

// routedAddresses returns those of a host's addresses that a member carries packets
// for. IPv4 comes first, since more exits have it.
func (m Mesh) routedAddresses(ctx context.Context, network, host string) ([]netip.Addr, error) {
	all, err := net.DefaultResolver.LookupNetIP(ctx, "ip"+strings.TrimLeft(network, "tcpud"), host)
	if err != nil {
		return nil, err
	}
	for {
		var routed []netip.Addr
		for _, addr := range all {
			if _, ok := m.Subnets().Router(addr.Unmap()); ok {
				routed = append(routed, addr.Unmap())
			}
		}
		if len(routed) > 0 {
			slices.SortStableFunc(routed, func(a, b netip.Addr) int { return cmp.Compare(a.BitLen(), b.BitLen()) })
			return routed, nil
		}
		if time.Now().After(m.Book.Complete) {
			return nil, fmt.Errorf(`no member has the address %s, or routes to it; "overlayd status" lists the members and subnets`, host)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-m.Book.Closing:
			return nil, net.ErrClosed
		case <-time.After(offerPoll):
		}
	}
}
