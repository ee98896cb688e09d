package forward

import (
	"sync"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/multipath"
	"github.com/overlayd/overlayd/overlay"
)

// alarm calls ring no later than each deadline that it is given. A deadline that
// recedes, as most do with every batch, costs nothing: the alarm rings early, and
// ring sets it again. Its owner's lock guards it.
type alarm struct {
	ring  func()
	timer *time.Timer
	at    time.Duration
}

func (a *alarm) set(now, deadline time.Duration) {
	if deadline == multipath.Never || a.at > now && a.at <= deadline {
		return
	}
	a.at = deadline
	if a.timer == nil {
		a.timer = time.AfterFunc(deadline-now, a.ring)
	} else {
		a.timer.Reset(deadline - now)
	}
}

// rang must be called by ring. The timer runs by another clock than the deadlines, so it may ring before one.
func (a *alarm) rang() { a.at = 0 }

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
}

// maxPaced bounds the nodes that a pacer lets through in one interval.
const maxPaced = 256

// pacer lets each node through once in every askAgain. It is safe for concurrent use.
type pacer struct {
	mu    sync.Mutex
	until time.Duration
	seen  map[overlay.NodeID]bool
}

func (p *pacer) allow(now time.Duration, id overlay.NodeID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now >= p.until {
		p.until, p.seen = now+askAgain, map[overlay.NodeID]bool{}
	}
	if p.seen[id] || len(p.seen) >= maxPaced {
		return false
	}
	p.seen[id] = true
	return true
}
