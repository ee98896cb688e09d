package membership

import (
	"cmp"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// How long a member may have no route before it is doubted: one that was a neighbour, one that
// had a route, and one that has had none yet. A newcomer's record can far outrun its route.
const (
	neighbourGrace = 2 * time.Second
	routeGrace     = 10 * time.Second
	newcomerGrace  = time.Minute
	// The more are missing at once, the likelier it is that they are fine and routing is not, and the more
	// their answers would cost. So each adds gracePerMissing for the others.
	gracePerMissing = 500 * time.Millisecond
	// A member that answers and still has no route, as behind a leaf, gets twice as long each time.
	maxRouteGrace = 6 * time.Hour
)

// Watch says whom to doubt, under a protocol that keeps a route to everyone. The zero Watch is ready to use.
type Watch struct{ members map[overlay.NodeID]watched }

type watched struct {
	grace time.Duration
	// missed is when its grace began, and zero while it has a route.
	missed time.Time
}

// Advance returns the members to doubt now. If again is set, it should be called again after that long.
// A node with no link doubts nobody, since the fault is most likely its own.
func (w *Watch) Advance(now time.Time, list *List, view View) (due []overlay.NodeID, again time.Duration) {
	before := w.members
	w.members = make(map[overlay.NodeID]watched, len(before))
	extra := -gracePerMissing
	for id, m := range list.members {
		if m.State == Online && id != list.self && !view.Reachable(id) {
			extra += gracePerMissing
		}
	}
	for id, m := range list.members {
		if m.State != Online || id == list.self || len(view.Linked) == 0 {
			continue
		}
		state := watched{cmp.Or(before[id].grace, newcomerGrace), cmp.Or(before[id].missed, now)}
		switch {
		case view.Linked[id]:
			w.members[id] = watched{grace: neighbourGrace}
			continue
		case view.Reachable(id):
			w.members[id] = watched{grace: routeGrace}
			continue
		case now.Sub(state.missed) >= state.grace+extra:
			due, state = append(due, id), watched{min(max(2*state.grace, newcomerGrace), maxRouteGrace), now}
		}
		wait := state.grace + extra - now.Sub(state.missed)
		w.members[id], again = state, min(cmp.Or(again, wait), wait)
	}
	return due, again
}
