// Package sockets gives a program sockets on the mesh, by members' names, and never outside it.
package sockets

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"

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
