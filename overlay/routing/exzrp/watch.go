package exzrp

import (
	"cmp"
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// maxWatches is the most hops that a relay watches for others. It reports a
// change in any further one only when the next WATCH comes by.
const maxWatches = 8192

type watchKey struct{ source, target, next overlay.NodeID }

// watch is a hop out of this node, as a source beyond its link states believes it to be.
type watch struct {
	hop     sourceroute.Hop
	class   overlay.Class
	back    way
	expires routing.Time
}

// watchPaths keeps a destination's learnt paths alive and watched while its traffic lasts.
func (p *protocol) watchPaths(now routing.Time, d *search.Demand) {
	for i := range p.learnt[d.To] {
		l := &p.learnt[d.To][i]
		l.expires = now + p.lifetime
		if now < l.watchDue {
			continue
		}
		if t, ok := p.links.Fresh(l.path, linkPrice(d.Class)); ok {
			l.watchDue = now + p.lifetime/3
			p.links.Send(t.Node(1), watchPath{d.Class, t}.encode())
		}
	}
}

func (m watchPath) deliver(p *protocol, now routing.Time, from overlay.NodeID) {
	at := m.path.Index(p.Self)
	if at < 1 || m.path.Node(at-1) != from {
		return
	}
	if at == m.path.Len() {
		// A source's own view of a path is fresher than the reverse of its target's.
		if d := p.demands.Get(m.path.From); d == nil || !d.Lasts(now) || len(p.learnt[d.To]) == 0 {
			p.learn(now, m.path.Reverse())
		}
		return
	}
	key := watchKey{m.path.From, m.path.Last(), m.path.Node(at + 1)}
	w := &watch{m.path.Hops[at], m.class, wayBack(m.path, at), now + p.lifetime}
	if !p.checkWatch(key, w) {
		return
	}
	if p.watches[key] != nil || len(p.watches) < maxWatches {
		p.watches[key] = w
		p.sweepSoon(now)
	}
	p.links.Send(key.next, m.encode())
}

// checkWatch tells the source if its hop has changed, and reports whether the hop is still there.
func (p *protocol) checkWatch(key watchKey, w *watch) bool {
	m := change{key.target, w.back[1:], key.next, sourceroute.Route{From: p.Self}}
	hop, up := p.links.Hop(key.next, linkPrice(w.class))
	if up = up && !p.Leaf; up {
		m.path.Hops = []sourceroute.Hop{hop}
	}
	if !up || hop.Differs(w.hop) {
		w.hop = hop
		p.links.Send(w.back[0], m.encode())
	}
	return up
}

func (p *protocol) checkWatches(peer overlay.NodeID) {
	var keys []watchKey
	for key := range p.watches {
		if key.next == peer {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b watchKey) int {
		return cmp.Or(cmp.Compare(a.source, b.source), cmp.Compare(a.target, b.target))
	})
	for _, key := range keys {
		if !p.checkWatch(key, p.watches[key]) {
			delete(p.watches, key)
		}
	}
}

func (p *protocol) expireWatches(now routing.Time) {
	maps.DeleteFunc(p.watches, func(_ watchKey, w *watch) bool { return w.expires <= now })
}

// deliver passes a change on to its source, which mends or drops the paths across the hop and asks again if it must.
func (m change) deliver(p *protocol, now routing.Time, _ overlay.NodeID) {
	if len(m.back) > 0 {
		next := m.back[0]
		m.back = m.back[1:]
		p.links.Send(next, m.encode())
		return
	}
	crosses := func(l learnt) bool {
		at := l.path.Index(m.path.From)
		return at > 0 && at < l.path.Len() && l.path.Node(at+1) == m.next
	}
	if m.path.Len() == 0 {
		p.forgetPaths(m.target, crosses)
	}
	for i, l := range p.learnt[m.target] {
		if crosses(l) {
			p.learnt[m.target][i].path = l.path.With(l.path.Index(m.path.From), m.path.Hops[0])
			p.published.Touch(m.target)
		}
	}
	if d := p.demands.Get(m.target); d != nil && d.Lasts(now) {
		p.refresh(now)
		p.request(now, d, nil)
	}
}
