package nsa

import (
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// destination is one row of the table.
type destination struct {
	// announced is the distance that the neighbours were last told.
	announced routing.Cost
	// feasible is at most any distance of ours that a neighbour may still believe.
	feasible routing.Cost
	// rise is the latest one that raised announced.
	rise uint64
	// next is the route as last output.
	next []routing.NextHop
	// parent and first are from the last search, to tell when the path has moved.
	parent linkmap.Index
	first  overlay.LinkID
	dirty  bool
}

// downstream is the safety rule. A neighbour's feasible distance is at most what
// it has reported, so feasible distances fall strictly along every hop that
// passes, and no sequence of such hops returns to where it began.
func (d *destination) downstream(reported routing.Cost) bool { return reported < d.feasible }

func (r *Router) grow() {
	for len(r.table) < r.links.Len() {
		r.table = append(r.table, destination{announced: linkmap.Unreachable, feasible: linkmap.Unreachable, parent: linkmap.None})
	}
}

func (r *Router) touch(i linkmap.Index) {
	r.grow()
	if d := &r.table[i]; !d.dirty && i != linkmap.Self {
		d.dirty = true
		r.dirty = append(r.dirty, i)
	}
}

func (r *Router) touchAll() {
	for i := range r.table {
		r.touch(linkmap.Index(i))
	}
}

// search brings the tree up to date with the map.
func (r *Router) search() {
	r.searched = r.links.Version()
	r.tree.Search(r.links, linkmap.Self, nil)
	r.grow()
	for _, n := range r.neighbours {
		cost := linkmap.Unreachable
		if e, ok := r.links.Edge(linkmap.Self, n.link); ok {
			cost = e.Cost()
		}
		if cost != n.cost {
			n.cost = cost
			r.touchAll()
		}
	}
	for _, i := range slices.Sorted(maps.Keys(r.lastResorts)) {
		r.touch(i)
	}
	var buf [routing.MaxPaths]overlay.LinkID
	r.depth = 0
	for _, i := range r.tree.Reached()[1:] {
		r.depth = max(r.depth, r.tree.Hops(i))
		d, parent, first := &r.table[i], r.tree.Parent(i), r.tree.AppendFirstLinks(buf[:0], i)[0]
		if d.parent != parent || d.first != first || r.table[parent].dirty || r.options.Unsafe {
			d.parent, d.first = parent, first
			r.touch(i)
		}
	}
	for i := range r.table {
		if d := &r.table[i]; d.parent != linkmap.None && r.tree.Parent(linkmap.Index(i)) == linkmap.None {
			d.parent = linkmap.None
			r.touch(linkmap.Index(i))
		}
	}
}

// announce moves the announced distances to those of the tree. It returns the
// ones that changed, and whether any went up. A leaf announces none, so that
// nothing is routed through it.
func (r *Router) announce() (changed []distance, rose bool) {
	if r.links.Leaf(linkmap.Self) {
		return nil, false
	}
	for i := linkmap.Self + 1; int(i) < len(r.table); i++ {
		d, cost := &r.table[i], r.tree.Cost(i)
		if cost < d.announced {
			// Good news in the map can outrun the neighbour that it concerns. Falling
			// before that one has would block the old next hop with no new one to use.
			cost = min(max(cost, r.bestThroughNeighbours(i)), d.announced)
		}
		if cost == d.announced {
			continue
		}
		if cost > d.announced {
			d.rise, rose = r.rise+1, true
		}
		d.announced, d.feasible = cost, min(d.feasible, cost)
		changed = append(changed, distance{r.links.ID(i), cost})
		r.touch(i)
	}
	if rose {
		r.rise++
	}
	return changed, rose
}

func (r *Router) bestThroughNeighbours(to linkmap.Index) routing.Cost {
	best := linkmap.Unreachable
	for _, n := range r.neighbours {
		best = min(best, n.cost+r.distance(n, to))
	}
	return best
}

// settle raises the feasible distances whose rise every neighbour has
// acknowledged. It returns when patience with the others runs out.
func (r *Router) settle(now routing.Time) routing.Time {
	deadline, settled := routing.Never, r.rise
	for _, n := range r.neighbours {
		if n.acked == r.rise {
			continue
		}
		if at := r.givesUpAt(n); now < at {
			deadline, settled = min(deadline, at), min(settled, n.acked)
		} else {
			n.acked, n.mute = r.rise, true
		}
	}
	if settled > r.settled {
		r.settled = settled
		for i := range r.table {
			if d := &r.table[i]; d.rise <= settled && d.feasible != d.announced {
				d.feasible = d.announced
				r.touch(linkmap.Index(i))
			}
		}
	}
	return deadline
}
