package actors

import (
	"context"
	"net"
)

// Dial connects across the mesh, as net.Dialer.DialContext does across the
// host's networks. The network is tcp or udp, with or without a 4 or 6. The host
// is a member's name or overlay address, or an address in an advertised subnet.
// With an exit node it may be any host, whose name the system's resolver looks up.
// Anything else is refused, and never dialled outside the mesh.
func (n *Node) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return n.core.sockets.Dial(ctx, network, address)
}

// Listen accepts TCP connections from the mesh, and from nowhere else. The host
// is this node's name or overlay address, or is left out for both of its addresses.
func (n *Node) Listen(network, address string) (net.Listener, error) {
	return n.core.sockets.Listen(network, address)
}

// ListenPacket opens a UDP socket on the mesh. The address is as for Listen,
// except that with a TUN device one socket has one address: IPv4, unless for udp6.
func (n *Node) ListenPacket(network, address string) (net.PacketConn, error) {
	return n.core.sockets.ListenPacket(network, address)
}
