package actors

import (
	"maps"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// holdTime is long enough for the slowest protocol to find its routes again.
const holdTime = 20 * time.Second

// table builds forwarding tables from a protocol's changes. When the protocol
// loses routes only because an actor restarted, here or next door, the old ones
// still work, and are held until it has replaced them.
type table struct {
	routes    map[overlay.NodeID]routing.Route
	held      map[overlay.NodeID]routing.Route
	heldUntil routing.Time
	// stale is set when the published table is out of date.
	stale bool
}

func inheritTable(old *forward.Table) table {
	t := table{routes: map[overlay.NodeID]routing.Route{}, held: map[overlay.NodeID]routing.Route{}, heldUntil: holdTime}
	maps.Copy(t.held, old.Routes)
	return t
}

// hold keeps the routes that leave by a link.
func (t *table) hold(now routing.Time, link overlay.LinkID) {
	for to, route := range t.routes {
		if leavesBy(route, func(id overlay.LinkID) bool { return id == link }) {
			t.held[to], t.heldUntil = route, now+holdTime
		}
	}
}

func (t *table) deadline() routing.Time {
	if len(t.held) == 0 {
		return routing.Never
	}
	return t.heldUntil
}

// update applies changed routes, and returns a new table if one is due.
func (t *table) update(now routing.Time, changes []routing.Route, open func() []*port) (*forward.Table, bool) {
	if !t.stale && len(changes) == 0 && now < t.deadline() {
		return nil, false
	}
	t.stale = false
	for _, route := range changes {
		if route.Usable() {
			t.routes[route.To] = route
			delete(t.held, route.To)
		} else {
			delete(t.routes, route.To)
		}
	}
	next := &forward.Table{Links: map[overlay.LinkID]*transport.Link{}, Routes: map[overlay.NodeID]routing.Route{}}
	for _, p := range open() {
		next.Links[p.ID()] = p.Link
	}
	maps.DeleteFunc(t.held, func(_ overlay.NodeID, route routing.Route) bool {
		return now >= t.heldUntil || !leavesBy(route, func(id overlay.LinkID) bool { return next.Links[id] != nil })
	})
	maps.Copy(next.Routes, t.held)
	maps.Copy(next.Routes, t.routes)
	return next, true
}

func leavesBy(route routing.Route, match func(overlay.LinkID) bool) bool {
	return slices.ContainsFunc(route.Next, func(next routing.NextHop) bool { return match(next.Link) }) ||
		slices.ContainsFunc(route.Paths, func(path routing.Path) bool { return len(path.Hops) > 0 && match(path.Hops[0].Link) })
}
