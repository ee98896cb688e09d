// Package hostroute makes the host send packets for subnets into the TUN device,
// and forward those that come out of it.
//
// On Linux the routes are in a table of their own, so the main table is never
// touched. The node's links skip that table by their source port, which, unlike a
// mark, the reverse-path filter sees too; the few sockets on other ports carry
// underlay.Mark. The host's own networks are "throw" routes there, which send the
// lookup on to the host's own rules. An nftables table keeps other interfaces
// from posing as the overlay. On a router it also clamps, masquerades, and records
// the interfaces on which forwarding was turned on.
//
// Each Apply compares the kernel's state with the plan, so it also mends what
// others have removed, and clears what a killed node has left.
//
// Other systems get plain routes to the device, and cannot route for others or use an exit.
package hostroute

import (
	"net/netip"
	"slices"

	"github.com/overlayd/overlayd/internal/policy/subnet"
)

// widestLocal tells a network from the halves of a default route, which other VPNs install.
const widestLocal = 7

// Plan is what the node wants of its host.
type Plan struct {
	// Own holds the node's addresses, each with the length of the overlay's range.
	Own []netip.Prefix
	// Ruled is set if the network has access rules, which see only what comes through a tunnel.
	Ruled bool
	// Routed holds the subnets behind other members.
	Routed []netip.Prefix
	// UseExit sends everything else to the device too, but for the host's own networks.
	UseExit bool
	// Served holds what this node routes for others. A prefix of length zero makes it an exit.
	Served []netip.Prefix
	// Shared holds the subnets of other members that overlap those.
	Shared []netip.Prefix
	// Masquerade hides others behind this host in the served subnets. An exit always does.
	Masquerade bool
}

// Bridge is a bridge of pods on this host.
type Bridge struct {
	Name string
	// Cluster holds the pod ranges of all hosts, if they are known.
	Cluster []netip.Prefix
}

// Survey is the routes that the host has of its own, on interfaces that are up.
type Survey []route

type route struct {
	to     netip.Prefix
	device string
	// onLink is set if there is no gateway.
	onLink bool
	kind   deviceKind
}

type deviceKind uint8

const (
	plainDevice deviceKind = iota
	// outerBridge has a port that leads off the host.
	outerBridge
	// innerDevice leads only to this host's own containers and virtual machines.
	innerDevice
)

func (r route) lan() bool { return r.onLink && r.to.Bits() >= widestLocal }

// Local lists the host's LANs, and the private networks that it has routes to.
func (s Survey) Local() (local []netip.Prefix) {
	for _, r := range s {
		if r.lan() || subnet.Private(r.to) {
			local = append(local, r.to)
		}
	}
	return local
}

// Keeps reports whether the host reaches a subnet by itself: it is part of a LAN,
// or the host has a route to just that.
func (s Survey) Keeps(p netip.Prefix) bool {
	return slices.ContainsFunc(s, func(r route) bool { return r.to == p || r.lan() && subnet.Covers(r.to, p) })
}

// Leads reports whether the host has a route into a subnet, other than a default one.
func (s Survey) Leads(p netip.Prefix) bool {
	return slices.ContainsFunc(s, func(r route) bool { return r.to.Bits() > 0 && r.to.Overlaps(p) })
}

// captured lists what is to enter the device.
func (s Survey) captured(plan Plan) []netip.Prefix {
	into := slices.DeleteFunc(slices.Clone(plan.Routed), s.Keeps)
	if plan.UseExit {
		into = append(into, subnet.Everything()...)
	}
	return into
}
