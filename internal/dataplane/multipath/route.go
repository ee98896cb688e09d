package multipath

import (
	"math"
	"slices"

	"github.com/overlayd/overlayd/internal/dataplane/congestion"
	"github.com/overlayd/overlayd/internal/dataplane/share"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// SetRoute replaces the route's paths. Those that stay keep what is known of
// them, and frames in flight on the others are sent again.
func (s *Sender) SetRoute(now Time, route routing.Route, neighbour func(overlay.LinkID) overlay.NodeID) {
	old := s.paths
	s.paths = nil
	for _, c := range choices(route, neighbour) {
		i := slices.IndexFunc(old, func(p *path) bool { return p.way.same(c.way) })
		if i < 0 {
			i = len(old)
			old = append(old, &path{id: s.freePathID(old), first: s.config.Rand.Uint32(), congestion: congestion.New()})
		}
		old[i].adopt(c)
		s.paths = append(s.paths, old[i])
		old = slices.Delete(old, i, i+1)
	}
	for _, p := range old {
		s.abandon(now, p)
	}
	s.usable = s.usable[:0]
}

func (s *Sender) freePathID(old []*path) uint8 {
	taken := func(p *path) bool { return p.id == s.lastPathID }
	for s.lastPathID++; slices.ContainsFunc(old, taken) || slices.ContainsFunc(s.paths, taken); {
		s.lastPathID++
	}
	return s.lastPathID
}

func (w Way) same(other Way) bool {
	return w.First == other.First && w.Label == other.Label && slices.Equal(w.Rest, other.Rest) &&
		w.Explicit == other.Explicit
}

// choices lists a route's ways. Where that is a few next hops, each that leads
// to a relay is listed under several labels, so that flows can part ways further on.
func choices(route routing.Route, neighbour func(overlay.LinkID) overlay.NodeID) []choice {
	var all []choice
	// Suspicion changes faster than routes do, so it is left to rankPaths.
	links := func(link overlay.LinkID) (exists, usable bool) { return neighbour(link) != 0, true }
	for _, listed := range share.AtSource(nil, &route, links) {
		if listed.Hops != nil {
			all = append(all, explicitChoice(listed))
			continue
		}
		c := choice{way: Way{First: listed.Link}, share: listed.Share, cost: listed.Cost, via: listed.Via}
		labels := max(1, routing.MaxPaths/len(route.Next))
		switch peer := neighbour(listed.Link); {
		case peer == route.To:
			c.way.Explicit, c.via, labels = true, nil, 1
		case len(c.via) == 0:
			c.via = []overlay.NodeID{peer}
		}
		c.share /= float64(labels)
		for i := range labels {
			c.way.Label, c.twin = uint8(i*256/labels), i > 0
			all = append(all, c)
		}
	}
	return all
}

func explicitChoice(p share.Choice) choice {
	c := choice{way: Way{First: p.Link, Explicit: true}, hops: p.Hops, share: p.Share, cost: p.Cost}
	for i, hop := range p.Hops[1:] {
		c.way.Rest = append(c.way.Rest, hop.Link)
		c.via = append(c.via, p.Hops[i].To)
	}
	return c
}

// rankPaths finds the paths to use now, and takes frames off those that have failed.
func (s *Sender) rankPaths(now Time, wire Wire) {
	var ranked [routing.MaxPaths]share.Choice
	for i, p := range s.paths {
		p.rank = p.judge(now, wire.Usable(p.way.First))
		ranked[i].Rank, ranked[i].Share = p.rank, p.share
	}
	best := share.Divide(ranked[:len(s.paths)])
	s.usable = s.usable[:0]
	for i, p := range s.paths {
		p.congestion.Advance(now)
		p.part = ranked[i].Share
		if p.rank == best {
			s.usable = append(s.usable, p)
		} else if p.health.failed && s.abandon(now, p) {
			s.failovers++
		}
	}
	s.unanswered = best == share.Dead
	if s.unanswered {
		s.preferLiveLinks(wire)
	}
}

// preferLiveLinks orders paths that all seem dead, so that the likeliest is still used.
func (s *Sender) preferLiveLinks(wire Wire) {
	doubt := func(p *path) int {
		switch {
		case !p.health.failed:
			return 0
		case wire.Usable(p.way.First):
			return 1
		}
		return 2
	}
	slices.SortStableFunc(s.usable, func(a, b *path) int { return doubt(a) - doubt(b) })
	s.usable = s.usable[:min(1, len(s.usable))]
}

// partner is the usable path that has the least in common with p, or nil.
func (s *Sender) partner(p *path) *path {
	var best *path
	least := math.MaxInt
	for _, other := range s.usable {
		if shared := p.overlap(other); other != p && shared < least && !other.twin {
			best, least = other, shared
		}
	}
	return best
}

// overlap counts the relays and links that two paths are known to share.
func (p *path) overlap(other *path) int {
	shared := 0
	if p.way.First == other.way.First {
		shared++
	}
	for _, relay := range p.via {
		if slices.Contains(other.via, relay) {
			shared++
		}
	}
	for _, hop := range p.hops {
		if slices.Contains(other.hops, hop) {
			shared++
		}
	}
	return shared
}
