package subnet

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/overlayd/overlayd/overlay"
)

// Route is one advertised prefix.
type Route struct {
	Prefix netip.Prefix
	// Routers are the members that offer it, in order of id.
	Routers []overlay.NodeID
	// Via is the member that its packets go to: this one if it is a router itself,
	// and zero for an exit that is not in use.
	Via overlay.NodeID
}

// Table answers the data plane's questions about addresses outside the overlay's
// ranges. It is never altered, and its lookups allocate nothing. The zero Table is empty.
type Table struct {
	routes    []Route
	entries   bart.Table[entry]
	endpoints map[netip.AddrPort]bool
	hosts     map[netip.Addr]bool // of the endpoints
	usualPort uint16
}

// entry holds all that is known of the addresses whose longest match it is. The zero entry refuses them.
type entry struct {
	via     overlay.NodeID
	senders []overlay.NodeID
	served  bool
}

// Routes lists every prefix on offer, each after those that cover it.
func (t *Table) Routes() []Route { return t.routes }

// Router returns the other member that packets for an address go to.
func (t *Table) Router(addr netip.Addr) (overlay.NodeID, bool) {
	e, _ := t.entries.Lookup(addr)
	return e.via, e.via != 0
}

// MaySend reports whether a member may send from an address. Any router of a subnet
// may, since the hosts there need not answer by the router that this node chose.
func (t *Table) MaySend(id overlay.NodeID, addr netip.Addr) bool {
	e, _ := t.entries.Lookup(addr)
	return slices.Contains(e.senders, id)
}

// Serves reports whether this node takes packets for an address.
func (t *Table) Serves(addr netip.Addr) bool {
	e, _ := t.entries.Lookup(addr)
	return e.served
}

// IsLink reports whether a packet is from one member's link to another's. Such packets must not
// enter a tunnel, or a link could come to depend on a path that depends on it. On any but the usual
// port both ends must be known, or a member could shut off a service by calling it an endpoint.
func (t *Table) IsLink(from, to netip.AddrPort) bool {
	return from.Port() == t.usualPort && t.endpoints[from] || (to.Port() == t.usualPort || t.hosts[from.Addr()]) && t.endpoints[to]
}

// newTable needs the routes in the order of Routes.
func newTable(view View, routes []Route) *Table {
	t := &Table{routes: routes}
	if len(routes) == 0 {
		return t
	}
	for _, route := range routes {
		if route.Prefix.Bits() > 0 {
			wider, _ := t.entries.LookupPrefix(route.Prefix)
			t.insert(view.Self, route, wider.served, slices.Concat(wider.senders, route.Routers))
		}
	}
	for _, closed := range view.notInternet() {
		if _, advertised := t.entries.LookupPrefix(closed); !advertised {
			t.entries.Insert(closed, entry{})
		}
	}
	for _, route := range routes {
		if route.Prefix.Bits() == 0 && route.Via != 0 {
			t.insert(view.Self, route, false, []overlay.NodeID{route.Via})
		}
	}
	for _, closed := range slices.Concat(view.Overlay, reserved) {
		t.entries.Insert(closed, entry{})
	}
	t.insertEndpoints(view)
	return t
}

// notInternet lists what an exit neither opens nor speaks for, though a default route covers it.
// The other hosts on an exit's public IPv4 network are taken to be strangers' servers.
func (v View) notInternet() []netip.Prefix {
	closed := slices.Clone(private)
	for _, local := range v.Local {
		if v.Exit != 0 || local.Addr().Is6() || local.IsSingleIP() {
			closed = append(closed, local)
		}
	}
	return closed
}

func (t *Table) insertEndpoints(view View) {
	t.endpoints, t.hosts, t.usualPort = map[netip.AddrPort]bool{}, map[netip.Addr]bool{}, view.UsualPort
	for _, e := range view.Endpoints {
		// No link ends in the overlay, and port zero would match every packet that has no ports.
		if addr := e.Addr(); e.Port() != 0 && !Within(netip.PrefixFrom(addr, addr.BitLen()), view.Overlay) {
			t.endpoints[e], t.hosts[addr] = true, true
		}
	}
}

func (t *Table) insert(self overlay.NodeID, route Route, served bool, senders []overlay.NodeID) {
	slices.Sort(senders)
	e := entry{via: route.Via, senders: slices.Compact(senders), served: served}
	if route.Via == self {
		e.via, e.served = 0, true
	}
	t.entries.Insert(route.Prefix, e)
}
