package search

import (
	"cmp"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// The limits of a Gate.
const (
	// Burst and Rate (a second) limit the requests that a node handles for one
	// source. A source keeps to half of each, so only a faulty one meets them.
	Burst = 512
	Rate  = 64
	// MaxCopies is the most copies of one request that a node handles on each of at most MaxErrands errands.
	MaxCopies  = 3
	MaxErrands = 32
	// MaxRemembered is the most requests that a node remembers having seen.
	MaxRemembered = 1 << 14
	// memory is longer than any request takes to cross a network.
	memory = 10 * time.Second
	// maxOvertaken is more than the requests that a source sends in that time.
	maxOvertaken = 2 * Burst
)

// Bucket limits a rate in the protocol's own time. Its zero value is full.
type Bucket struct {
	fullAt routing.Time
}

// Take reports whether one more event fits the rate (a second) and burst, and counts it if so.
func (b *Bucket) Take(now routing.Time, rate, burst int) bool {
	each := time.Second / time.Duration(rate)
	fullAt := max(b.fullAt, now) + each
	if fullAt-now > each*time.Duration(burst) {
		return false
	}
	b.fullAt = fullAt
	return true
}

// Gate decides which copies of requests a node handles.
type Gate struct {
	keys    routing.Keys
	sources map[overlay.NodeID]*source
	seen    map[requestKey][]admitted
	order   []remembered // oldest first
}

type requestKey struct {
	source          overlay.NodeID
	id, run, serial uint32
}

type admitted struct {
	cost   routing.Cost // of the last copy admitted
	errand overlay.NodeID
	copies uint8
}

type remembered struct {
	key   requestKey
	until routing.Time
}

// NewGate returns a gate that has seen nothing.
func NewGate(keys routing.Keys) *Gate {
	return &Gate{keys: keys, sources: map[overlay.NodeID]*source{}, seen: map[requestKey][]admitted{}}
}

// Admit reports whether to handle a copy that has come at the given cost: the
// first, or one of a few that are much cheaper, since the quickest way is not
// always the best. Copies on different errands are counted apart. The source is
// charged only once its signature is checked, and only for a request that is not
// over, so neither a forgery nor a recording can spend its rate.
func (g *Gate) Admit(now routing.Time, q Request, errand overlay.NodeID, cost routing.Cost) bool {
	for len(g.order) > 0 && g.order[0].until <= now {
		g.forgetOldest()
	}
	key := requestKey{q.Source, q.ID, q.Run, q.Serial}
	seen, from := g.seen[key], cmp.Or(g.sources[q.Source], &source{})
	i := slices.IndexFunc(seen, func(s admitted) bool { return s.errand == errand })
	switch {
	case i >= 0 && (seen[i].copies == MaxCopies || cost >= seen[i].cost-seen[i].cost/4),
		i < 0 && len(seen) == MaxErrands,
		seen == nil && from.over(q),
		!g.keys.Verify(q.Source, q.signed(), q.Signature):
		return false
	case i >= 0:
		seen[i] = admitted{cost, errand, seen[i].copies + 1}
		return true
	case seen == nil:
		g.sources[q.Source] = from
		// Even a request that is over the rate ends a flood of recordings that this node had not seen.
		from.raise(q.Run, uint64(q.Serial-min(q.Serial, maxOvertaken)))
		if !from.bucket.Take(now, Rate, Burst) {
			return false
		}
		if len(g.order) == MaxRemembered {
			g.forgetOldest()
		}
		g.order = append(g.order, remembered{key, now + memory})
	}
	g.seen[key] = append(seen, admitted{cost, errand, 1})
	return true
}

func (g *Gate) forgetOldest() {
	key := g.order[0].key
	g.sources[key.source].raise(key.run, uint64(key.serial)+1)
	delete(g.seen, key)
	g.order = g.order[1:]
}

// MaxRuns is how many starts of one source a gate tells apart.
const MaxRuns = 64

// source is what a gate knows of one member's requests, beyond those that it remembers.
type source struct {
	bucket Bucket
	runs   []run // the last to be heard from is last
}

// run is one start of a source. Its requests below the serial number floor are over.
type run struct {
	id    uint32
	floor uint64
}

// over reports whether a request that is not remembered is a recording.
func (s *source) over(q Request) bool {
	return slices.ContainsFunc(s.runs, func(r run) bool { return r.id == q.Run && uint64(q.Serial) < r.floor })
}

// raise ends a run's requests below a serial number.
func (s *source) raise(id uint32, floor uint64) {
	if i := slices.IndexFunc(s.runs, func(r run) bool { return r.id == id }); i >= 0 {
		floor = max(floor, s.runs[i].floor)
		s.runs = slices.Delete(s.runs, i, i+1)
	} else if len(s.runs) == MaxRuns {
		s.runs = slices.Delete(s.runs, 0, 1)
	}
	s.runs = append(s.runs, run{id, floor})
}
