package sourceroute

import (
	"cmp"
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// tier separates paths that must not be used side by side: free, metered and suspect.
func tier(cost routing.Cost) int {
	switch {
	case cost >= routing.SuspectCost:
		return 2
	case cost >= routing.MeteredCost:
		return 1
	}
	return 0
}

// Margin is the cost that a path must beat to be better than one of the given
// cost. Paths closer than that are equally good.
func Margin(cost routing.Cost) routing.Cost { return cost - cost/8 }

// Paths turns source routes to one destination into the paths of its route, best first.
// Parallel links give a source route several paths. Equally good paths share the flows
// by the room on their busiest links, and the rest stand by.
func Paths(routes ...Route) []routing.Path {
	var paths []routing.Path
	for _, t := range routes {
		for choice := range t.width() {
			if path := t.path(choice); !slices.ContainsFunc(paths, path.Same) {
				paths = append(paths, path)
			}
		}
	}
	if len(paths) == 0 {
		return nil
	}
	slices.SortStableFunc(paths, func(a, b routing.Path) int { return cmp.Compare(a.Cost, b.Cost) })
	best := paths[0].Cost
	paths = slices.DeleteFunc(paths, func(p routing.Path) bool { return tier(p.Cost) != tier(best) })
	paths = paths[:min(len(paths), routing.MaxPaths)]
	var room float64
	for i := range paths {
		if Margin(paths[i].Cost) > best {
			paths[i].Share = 0
		}
		room += paths[i].Share
	}
	for i := range paths {
		paths[i].Share /= room
	}
	slices.SortStableFunc(paths, func(a, b routing.Path) int { return cmp.Compare(b.Share, a.Share) })
	return paths
}

// width is the most parallel links on any hop.
func (t Route) width() int {
	width := 0
	for _, hop := range t.Hops {
		width = max(width, len(hop.Links))
	}
	return width
}

// path takes one link of each hop. Its share is the room on the busiest of them, and is never zero.
func (t Route) path(choice int) routing.Path {
	path := routing.Path{Hops: make([]routing.Hop, t.Len())}
	var load uint8
	for i, hop := range t.Hops {
		l := hop.Links[choice%len(hop.Links)]
		path.Hops[i] = routing.Hop{Link: l.Out, To: hop.To}
		path.Cost += routing.Cost(l.Cost)
		load = max(load, l.Load)
	}
	path.Share = float64(FullLoad + 1 - load)
	return path
}

// Routes remembers what a protocol has output, so that it outputs only changes.
type Routes struct {
	find    func(to overlay.NodeID) []routing.Path
	paths   map[overlay.NodeID][]routing.Path
	touched map[overlay.NodeID]struct{}
}

// NewRoutes returns an empty table. Find works out a destination's paths from the protocol's state.
func NewRoutes(find func(to overlay.NodeID) []routing.Path) *Routes {
	return &Routes{find: find, paths: map[overlay.NodeID][]routing.Path{}, touched: map[overlay.NodeID]struct{}{}}
}

// Touch notes that a destination's paths may have changed.
func (r *Routes) Touch(to overlay.NodeID) { r.touched[to] = struct{}{} }

// TouchAll notes that any route that has been output may have changed.
func (r *Routes) TouchAll() {
	for to := range r.paths {
		r.Touch(to)
	}
}

// Current returns a destination's paths, with any change that has yet to be output.
func (r *Routes) Current(to overlay.NodeID) []routing.Path {
	if _, touched := r.touched[to]; touched {
		return r.find(to)
	}
	return r.paths[to]
}

// Changes returns the routes that differ from those last output.
func (r *Routes) Changes() []routing.Route {
	if len(r.touched) == 0 {
		return nil
	}
	var changes []routing.Route
	for _, to := range slices.Sorted(maps.Keys(r.touched)) {
		paths := r.find(to)
		if slices.EqualFunc(paths, r.paths[to], identical) {
			continue
		}
		r.paths[to] = paths
		if len(paths) == 0 {
			delete(r.paths, to)
		}
		changes = append(changes, routing.Route{To: to, Paths: paths})
	}
	clear(r.touched)
	return changes
}

func identical(a, b routing.Path) bool { return a.Same(b) && a.Share == b.Share && a.Cost == b.Cost }
