package forward

import (
	"net/netip"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/policy/subnet"
	"github.com/overlayd/overlayd/overlay"
)

// Subnets returns the subnet table in force.
func (p *Plane) Subnets() *subnet.Table { return p.subnets.Load() }

// PublishSubnets puts a subnet table in force.
func (p *Plane) PublishSubnets(table *subnet.Table) { p.subnets.Store(table) }

// recipient returns the other member that a packet from the device goes to, or else counts its drop.
func (p *Plane) recipient(flow *packet.Flow) (overlay.NodeID, bool) {
	if to, ok := p.config.Owner(flow.Dst); ok && to != p.config.Self {
		return to, true
	}
	subnets := p.Subnets()
	switch to, ok := subnets.Router(flow.Dst); {
	case !ok:
		p.drops.Count(drop.NoOwner)
	case subnets.IsLink(netip.AddrPortFrom(flow.Src, flow.SrcPort), netip.AddrPortFrom(flow.Dst, flow.DstPort)):
		p.drops.Count(drop.OwnLink)
	default:
		return to, true
	}
	return 0, false
}

// owns reports whether another member may send from an address, or this one takes packets for it.
func (p *Plane) owns(id overlay.NodeID, addr netip.Addr) bool {
	if owner, ok := p.config.Owner(addr); ok {
		return owner == id
	}
	if id == p.config.Self {
		return p.Subnets().Serves(addr)
	}
	return p.Subnets().MaySend(id, addr)
}
