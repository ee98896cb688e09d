package subnet

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/overlayd/overlayd/overlay"
)

// View is what a Table is built from.
type View struct {
	Self overlay.NodeID
	// Overlay holds the network's own ranges, which no router can take.
	Overlay []netip.Prefix
	// Offers holds what each member, this one included, advertises and is allowed to.
	Offers    map[overlay.NodeID][]netip.Prefix
	Reachable map[overlay.NodeID]bool
	// Exit is the member that this one has chosen as its exit, if any.
	Exit overlay.NodeID
	// Local holds the networks that this host reaches by itself, and on an exit its own addresses.
	Local []netip.Prefix
	// Endpoints are where members' links end, and UsualPort is the port that they have by default.
	Endpoints []netip.AddrPort
	UsualPort uint16
}

// Chooser keeps to a router for as long as it works: going back to one that has
// recovered would break the connections that its stand-in masquerades. The zero
// Chooser is ready, and is for one goroutine.
type Chooser struct {
	chosen map[netip.Prefix]overlay.NodeID
	// failed orders routers by their latest failure, so that they are tried in turn.
	failed   map[overlay.NodeID]uint64
	failures uint64
}

// Fail notes that traffic to a router goes unanswered, whatever routing says of it.
func (c *Chooser) Fail(router overlay.NodeID) {
	if c.failed == nil {
		c.failed = map[overlay.NodeID]uint64{}
	}
	c.failures++
	c.failed[router] = c.failures
	maps.DeleteFunc(c.chosen, func(_ netip.Prefix, id overlay.NodeID) bool { return id == router })
}

// Choose picks a router for each prefix.
func (c *Chooser) Choose(view View) *Table {
	maps.DeleteFunc(c.failed, func(id overlay.NodeID, _ uint64) bool { return view.Offers[id] == nil })
	routes, chosen := gather(view), map[netip.Prefix]overlay.NodeID{}
	var live bart.Table[overlay.NodeID]
	for i := range routes {
		route := &routes[i]
		switch {
		case slices.Contains(route.Routers, view.Self):
			route.Via = view.Self
		case route.Prefix.Bits() == 0:
			if slices.Contains(route.Routers, view.Exit) {
				route.Via = view.Exit
			}
		default:
			route.Via = c.pick(*route, view.Reachable)
			if view.Reachable[route.Via] {
				chosen[route.Prefix] = route.Via
				live.Insert(route.Prefix, route.Via)
			} else if wider, ok := live.LookupPrefix(route.Prefix); ok {
				route.Via = wider
			}
		}
	}
	c.chosen = chosen
	return newTable(view, routes)
}

func (c *Chooser) pick(route Route, reachable map[overlay.NodeID]bool) overlay.NodeID {
	if current := c.chosen[route.Prefix]; reachable[current] && slices.Contains(route.Routers, current) {
		return current
	}
	best := route.Routers[0]
	for _, id := range route.Routers[1:] {
		if reachable[id] && !reachable[best] || reachable[id] == reachable[best] && c.failed[id] < c.failed[best] {
			best = id
		}
	}
	return best
}

// gather lists the sound offers by prefix, widest first.
func gather(view View) []Route {
	routers := map[netip.Prefix][]overlay.NodeID{}
	for _, id := range slices.Sorted(maps.Keys(view.Offers)) {
		for _, p := range view.Offers[id] {
			if Check(p) == nil && !Within(p, view.Overlay) && !slices.Contains(routers[p], id) {
				routers[p] = append(routers[p], id)
			}
		}
	}
	var routes []Route
	for _, p := range slices.SortedFunc(maps.Keys(routers), netip.Prefix.Compare) {
		routes = append(routes, Route{Prefix: p, Routers: routers[p]})
	}
	return routes
}
