package membership

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

// punchDelays are the waits before each request to one peer. The first leaves time for plain dialling.
var punchDelays = [...]time.Duration{500 * time.Millisecond, 1500 * time.Millisecond, 4 * time.Second, 15 * time.Second, time.Minute}

// Punches says when to ask a wanted peer that has no link to punch a hole at
// the same moment as this node. It gives up after a few attempts, until
// either end has a new endpoint or traffic starts. The zero value is ready.
type Punches struct {
	own    []transport.Endpoint
	series map[overlay.NodeID]series
}

type series struct {
	endpoints []transport.Endpoint
	talking   bool
	attempts  int
	due       time.Time
}

// Request is a peer to ask now, and the number of times that it has been asked before.
type Request struct {
	Peer    overlay.NodeID
	Attempt int
}

// Advance returns the requests that are due. If again is set, it should be called again after that long.
func (p *Punches) Advance(now time.Time, own Record, wanted []Member, view View) (due []Request, again time.Duration) {
	if gained(p.own, own.Endpoints) {
		p.series = nil
	}
	p.own = own.Endpoints
	next := map[overlay.NodeID]series{}
	for _, r := range wanted {
		if view.Linked[r.ID] || r.Off() {
			continue
		}
		s, known := p.series[r.ID]
		talking := slices.Contains(view.Talking, r.ID)
		if !known || talking && !s.talking || gained(s.endpoints, r.Endpoints) {
			s = series{due: now.Add(punchDelays[0])}
		}
		s.endpoints, s.talking = r.Endpoints, talking
		if s.attempts < len(punchDelays) && !now.Before(s.due) {
			due = append(due, Request{r.ID, s.attempts})
			s.attempts++
			s.due = now.Add(punchDelays[s.attempts%len(punchDelays)])
		}
		if wait := s.due.Sub(now); s.attempts < len(punchDelays) && (again == 0 || wait < again) {
			again = wait
		}
		next[r.ID] = s
	}
	p.series = next
	return due, again
}

func gained(before, after []transport.Endpoint) bool {
	return slices.ContainsFunc(after, func(e transport.Endpoint) bool { return !slices.Contains(before, e) })
}
