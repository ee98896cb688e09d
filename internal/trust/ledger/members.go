package ledger

import (
	"net/netip"

	"github.com/overlayd/overlayd/overlay"
)

// Self returns the id of the member whose copy this is.
func (l *Ledger) Self() overlay.NodeID { return l.self.ID() }

// IsMember reports whether an id belongs to a member.
func (l *Ledger) IsMember(id overlay.NodeID) bool {
	_, ok := l.Snapshot().Member(id)
	return ok
}

// Name is Snapshot.Name, as the ledger stands.
func (l *Ledger) Name(id overlay.NodeID) string { return l.Snapshot().Name(id) }

// Addresses returns the overlay addresses of an id, IPv4 first.
func (l *Ledger) Addresses(id overlay.NodeID) []netip.Addr {
	v4, v6 := l.self.Network.Addresses(id)
	return []netip.Addr{v4, v6}
}

// Owner returns the member that packets for an address go to. It is called for each packet.
func (l *Ledger) Owner(addr netip.Addr) (overlay.NodeID, bool) {
	id, ok := l.self.Network.Owner(addr)
	return id, ok && l.IsMember(id)
}
