package membership

import (
	"cmp"
	"math"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// While members join in a crowd, each would displace the last as a neighbour. So among more than tinyMesh,
// a member that has a link picks no more until the joins have paused, or maxHold is over. The pause that
// it waits for grows with the mesh, and with the crowd. After a large crowd, members then take turns.
const (
	tinyMesh = 4
	maxHold  = 2 * time.Minute

	pausePerMember, maxMemberPause = 100 * time.Millisecond, 7 * time.Second
	pausePerJoiner, maxJoinerPause = 200 * time.Millisecond, 21 * time.Second
	turnPerJoiner                  = 300 * time.Millisecond
)

// hold follows a run of joins.
type hold struct {
	members      int
	since, until time.Time
}

func (h *hold) note(now time.Time, self overlay.NodeID, view View) {
	grown := view.Members > cmp.Or(h.members, view.Members)
	h.members = view.Members
	if !grown || view.Members <= tinyMesh {
		return
	}
	if now.After(h.until.Add(trial)) {
		h.since = now
	}
	if now.Sub(h.since) < maxHold {
		others := view.Crowd() - 1
		pause := min(pausePerMember*time.Duration(view.Members), maxMemberPause) + min(pausePerJoiner*time.Duration(others), maxJoinerPause)
		turns := min(turnPerJoiner*time.Duration(max(others-SmallMesh, 0)), maxHold)
		h.until = now.Add(pause + time.Duration(float64(turns)*float64(affinity(self, 0))/math.MaxUint32))
	}
}

// Settling reports whether the choice of neighbours is waiting for a run of joins to end.
func (c *Chooser) Settling(now time.Time, view View) bool {
	return len(view.Linked) > 0 && now.Before(c.hold.until)
}
