package actors

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/overlay"
)

// catchUp is how long after its start a node may not yet have heard of every member.
const catchUp = 3 * time.Second

// Dial connects across the mesh, as net.Dialer.DialContext does across the
// host's networks. The network is tcp or udp, with or without a 4 or 6. The host
// is a member's name or overlay address, or an address in an advertised subnet.
// With an exit node it may be any host, whose name the system's resolver looks up.
// Anything else is refused, and never dialled outside the mesh.
func (n *Node) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err == nil && n.core.liesBeyond(host) {
		return n.core.dialBeyond(ctx, network, host, port)
	}
	var member overlay.NodeID
	if err == nil {
		member, err = n.core.awaitMember(ctx, host)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return n.core.sockets.DialContext(ctx, network, net.JoinHostPort(n.core.literal(member, network, host), port))
}

// Listen accepts TCP connections from the mesh, and from nowhere else. The host
// is this node's name or overlay address, or is left out for both of its addresses.
func (n *Node) Listen(network, address string) (net.Listener, error) {
	local, err := n.core.localAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return n.core.sockets.Listen(network, local)
}

// ListenPacket opens a UDP socket on the mesh. The address is as for Listen,
// except that with a TUN device one socket has one address: IPv4, unless for udp6.
func (n *Node) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := n.core.localAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return n.core.sockets.ListenPacket(network, local)
}

func (c *core) localAddress(network, address string) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", err
	}
	if addr, _ := netip.ParseAddr(host); host == "" || addr.IsUnspecified() {
		return ":" + port, nil
	}
	if id, ok := c.findMember(host); !ok || id != c.self {
		return "", fmt.Errorf("%q is not this node's name or overlay address; leave the host out", host)
	}
	return net.JoinHostPort(c.literal(c.self, network, host), port), nil
}

// literal returns the member's address in the family that the host, or else the network, implies.
func (c *core) literal(member overlay.NodeID, network, host string) string {
	v4, v6 := c.network.Addresses(member)
	if addr, err := netip.ParseAddr(host); addr.Unmap().Is6() || err != nil && strings.HasSuffix(network, "6") {
		return v6.String()
	}
	return v4.String()
}

// findMember takes a name, with or without the domain, or an overlay address.
func (c *core) findMember(text string) (overlay.NodeID, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return c.owner(addr.Unmap())
	}
	for _, name := range []string{names.Shorten(text, c.config.Names.Domain), text} {
		if member, ok := c.ledger.Snapshot().ByName(name); ok {
			return member.ID, true
		}
	}
	return 0, false
}

// awaitMember is findMember, but gives a node that has only just started time to catch up.
func (c *core) awaitMember(ctx context.Context, text string) (overlay.NodeID, error) {
	caughtUp := time.After(catchUp - time.Since(c.started))
	for c.ctx.Err() == nil {
		changed := c.ledger.Snapshot().Changed()
		if id, ok := c.findMember(text); ok {
			return id, nil
		}
		select {
		case <-changed:
		case <-c.ctx.Done():
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-caughtUp:
			return 0, fmt.Errorf(`no member has the name or address %q; "overlayd status" lists them`, text)
		}
	}
	return 0, net.ErrClosed
}
