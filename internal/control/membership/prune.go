package membership

import (
	"cmp"
	"maps"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// grace is how long a link must stay spare before it is closed. That is time enough for
	// either end's record to say that it keeps the link, or for others to hear that it no longer does.
	grace = 20 * time.Second
	// A spare link that returns by itself gets twice the grace each time, up to maxGrace.
	maxGrace = time.Hour
)

// Pruner decides when spare links are closed. The zero Pruner is ready to use.
type Pruner struct {
	// spare holds when each neighbour became spare.
	spare  map[overlay.NodeID]time.Time
	closed map[overlay.NodeID]closure
}

// closure is when a member's links were last closed, and the grace that the next ones get.
type closure struct {
	at    time.Time
	grace time.Duration
}

// Advance takes the neighbours that are spare now, and returns those whose links are to be
// closed. If again is set, others are waiting, and it should be called again after that long.
func (p *Pruner) Advance(now time.Time, spare []overlay.NodeID) (due []overlay.NodeID, again time.Duration) {
	if p.closed == nil {
		p.closed = map[overlay.NodeID]closure{}
	}
	maps.DeleteFunc(p.closed, func(_ overlay.NodeID, c closure) bool { return now.Sub(c.at) > 4*c.grace })
	waiting := map[overlay.NodeID]time.Time{}
	for _, id := range spare {
		since, allowed := cmp.Or(p.spare[id], now), cmp.Or(p.closed[id].grace, grace)
		if wait := allowed - now.Sub(since); wait > 0 {
			waiting[id], again = since, min(cmp.Or(again, wait), wait)
		} else {
			due, p.closed[id] = append(due, id), closure{now, min(2*allowed, maxGrace)}
		}
	}
	p.spare = waiting
	return due, again
}
