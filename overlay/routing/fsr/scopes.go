package fsr

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/facts"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/settings"
)

// layout is the shape of the fisheye: count scopes, each radius hops wide but
// the last, which has no end. Each is updated ratio times less often than the
// one inside it.
type layout struct {
	count, radius, ratio int
	interval             time.Duration // of the inner scope
}

func parseSettings(overrides map[string]string) (layout, error) {
	s := settings.For("fsr", overrides)
	l := layout{
		count:    s.Int("scopes", 2, 1, 6),
		radius:   s.Int("radius", 2, 1, overlay.HopLimit),
		ratio:    s.Int("ratio", 3, 1, 10),
		interval: s.Duration("interval", time.Second, 10*time.Millisecond, time.Hour),
	}
	return l, s.Close()
}

// period is the time between updates of a scope.
func (l layout) period(scope int) time.Duration {
	period := l.interval
	for range scope {
		period *= time.Duration(l.ratio)
	}
	return period
}

// scopes says which entries are due when. Each scope's timer ticks at the
// multiples of its period, but wakes the node only while some entry is flagged.
type scopes struct {
	layout
	links *linkmap.Map
	// phase keeps neighbours out of step.
	phase time.Duration
	// next is the inner scope's next tick, or Never.
	next routing.Time

	hops  linkmap.Tree
	shape uint64 // of the map that hops was searched on
}

func newScopes(l layout, links *linkmap.Map, random *rand.Rand) scopes {
	phase := time.Duration(random.Int64N(int64(l.period(l.count - 1))))
	return scopes{layout: l, links: links, phase: phase, next: routing.Never}
}

// tickAfter returns a scope's first tick after a time.
func (s *scopes) tickAfter(t routing.Time, scope int) routing.Time {
	return t + s.period(scope) - (t+s.phase)%s.period(scope)
}

// arm sees that the next tick is not slept through.
func (s *scopes) arm(now routing.Time) { s.next = min(s.next, s.tickAfter(now, 0)) }

// due returns the entries of the scopes whose timers have ticked.
func (s *scopes) due(now routing.Time) (entries []linkmap.Index) {
	if now < s.next {
		return nil
	}
	outermost := 0
	for outermost+1 < s.count && s.tickAfter(s.next-1, outermost+1) <= now {
		outermost++
	}
	s.next = routing.Never
	s.measure()
	for i := range linkmap.Index(s.links.Len()) {
		if s.of(i) <= outermost {
			entries = append(entries, i)
		}
	}
	return entries
}

// measure counts the hops to every node.
func (s *scopes) measure() {
	if s.shape != s.links.Shape() {
		s.shape = s.links.Shape()
		s.hops.Search(s.links, linkmap.Self, func(linkmap.Index, linkmap.Edge) routing.Cost { return 1 })
	}
}

// of returns a node's scope as last measured. One out of reach is in the last.
func (s *scopes) of(i linkmap.Index) int {
	if s.hops.Cost(i) == linkmap.Unreachable {
		return s.count - 1
	}
	return min(max(s.hops.Hops(i)-1, 0)/s.radius, s.count-1)
}

// Describe lists the nodes of each scope.
func (p *protocol) Describe(name func(overlay.NodeID) string) []routing.Fact {
	s := &p.scopes
	s.measure()
	members := make([][]string, s.count)
	for _, i := range s.hops.Reached() {
		if i != linkmap.Self {
			members[s.of(i)] = append(members[s.of(i)], name(p.links.ID(i)))
		}
	}
	var described []routing.Fact
	for scope, names := range members {
		reach := fmt.Sprintf("up to %d hops", (scope+1)*s.radius)
		if scope == s.count-1 {
			reach = "any distance"
		}
		described = append(described, routing.Fact{
			Name:  fmt.Sprintf("scope %d", scope+1),
			Value: fmt.Sprintf("%s, every %v: %s", reach, s.period(scope), facts.List(names)),
		})
	}
	flagged := 0
	for _, n := range p.neighbours {
		flagged += n.flags.Len()
	}
	return append(described, routing.Fact{Name: "entries to send", Value: fmt.Sprint(flagged)})
}
