// Package nsa keeps a hop-by-hop table that never loops, by exchanging network
// state announcements with the neighbours. It is all of the loopfree protocol,
// and the base of the adaptive one.
//
// An NSA is, in the fields of package wire:
//
//	version (1), kind (1)
//	ack: the receiver's latest rise that the sender has acted on, or zero
//	rise: a number to acknowledge, because a distance has gone up, or zero
//	LSA: a list of link states, as in package linkmap
//	DSA: a list of the sender's distances: node, cost (zero for unreachable)
//
// The first NSAs on a link hold everything, and later ones only what changed.
// Each of several links to one neighbour has its own exchange, so that a silent
// one holds up no news.
package nsa

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

// A round searches the map and tells the neighbours. After a quiet spell a few
// run at once; in a storm of news they are spaced, the more so in a large map.
const (
	roundBurst      = 3
	roundGap        = 5 * time.Millisecond
	roundGapPerNode = 20 * time.Microsecond
)

// News that goes on and on, as when many members join in turn, would keep every
// node sending on every link. So past stormBurst rounds, more than one failure
// takes, they are spaced by stormGapPerNode for each node beyond smallMap.
// One failure takes rounds for each hop that its news crosses, so in a deep map a
// round counts for less: the burst holds stormBurstPerHop for each hop to the farthest node.
const (
	stormBurst       = 16
	stormBurstPerHop = 3
	stormGapPerNode  = 15 * time.Millisecond
	maxStormGap      = 3 * time.Second
	smallMap         = 16
)

// Options are the settings of a Router.
type Options struct {
	// Unsafe turns blocking off, which leaves plain link-state routing and its transient loops.
	Unsafe bool
	// Spread is how much dearer than the best a next hop may be, as a fraction, and still get a share.
	Spread float64
}

// DefaultSpread suits Options.Spread.
const DefaultSpread = 0.25

// Router is one node's link map, distances and next hops. Its methods that
// routing.Protocol also has keep the same contracts.
type Router struct {
	options    Options
	links      *linkmap.Map
	tree       linkmap.Tree
	neighbours []*neighbour
	table      []destination // by linkmap.Index
	// lastResorts holds the explicit paths of the few routes that have one.
	lastResorts map[linkmap.Index][]routing.Path
	// dirty lists the destinations whose next hops must be chosen again.
	dirty []linkmap.Index

	// rise numbers the latest round in which a distance went up, and settled the
	// latest that every neighbour has acknowledged.
	rise, settled uint64

	roundWanted bool
	// paidUntil is when the rounds so far will have used up their gaps.
	paidUntil routing.Time
	// stormUntil is the same for the gaps of a storm.
	stormUntil routing.Time
	// searched is the version of the map that tree was made from.
	searched uint64
	// depth is the most hops of any path in tree.
	depth int
}

// New returns a router with no links.
func New(config routing.Config, options Options) *Router {
	return &Router{options: options, links: linkmap.New(config), lastResorts: map[linkmap.Index][]routing.Path{}}
}

// Map is the link map. Only the router may change it.
func (r *Router) Map() *linkmap.Map { return r.links }

// Tree holds the cheapest paths from this node, as of the last round.
func (r *Router) Tree() *linkmap.Tree { return &r.tree }

// LinkUp starts an exchange on a link.
func (r *Router) LinkUp(now routing.Time, link routing.Link) {
	r.LinkDown(now, link.ID)
	r.links.SetLink(link)
	n := &neighbour{link: link.ID, peer: link.Peer, cost: linkmap.Unreachable, acked: r.rise}
	r.neighbours = append(r.neighbours, n)
}

// LinkMeasured takes new figures for a link.
func (r *Router) LinkMeasured(_ routing.Time, link routing.Link) {
	if _, up := r.links.Link(link.ID); up {
		r.links.SetLink(link)
	}
}

// LinkDown forgets a link and all that was heard on it.
func (r *Router) LinkDown(_ routing.Time, link overlay.LinkID) {
	if at := slices.Index(r.neighbours, r.neighbour(link)); at >= 0 {
		r.neighbours = slices.Delete(r.neighbours, at, at+1)
		r.links.RemoveLink(link)
		r.touchAll()
	}
}

// Receive handles an NSA that Open has opened.
func (r *Router) Receive(now routing.Time, link overlay.LinkID, message *wire.Reader) error {
	a, err := decode(message)
	from := r.neighbour(link)
	if err != nil || from == nil {
		return err
	}
	for _, record := range a.records {
		switch i, verdict := r.links.Accept(record); verdict {
		case linkmap.Newer:
			r.flood(i)
			from.unsent.Remove(i)
		case linkmap.Same:
			from.unsent.Remove(i)
		case linkmap.Older, linkmap.Refused:
			// A neighbour that is behind already has the newer record coming.
		}
	}
	for _, d := range a.distances {
		if i, ok := r.links.Add(d.to); ok {
			from.report(i, d.cost)
			r.touch(i)
			r.roundWanted = r.roundWanted || (i != linkmap.Self && r.table[i].announced > r.tree.Cost(i))
		}
	}
	from.heard(now, min(a.ack, r.rise), a.rise)
	return nil
}

// Advance returns the NSAs to send and the routes that changed.
func (r *Router) Advance(now routing.Time) routing.Output {
	var out routing.Output
	if now >= r.nextRound() {
		out.Messages = r.round(now)
	}
	out.Deadline = min(r.settle(now), r.nextRound())
	out.Routes = r.chooseRoutes()
	if r.roundWanted && now < r.stormAllows() {
		return out // Acknowledgements go with the round.
	}
	for _, n := range r.neighbours {
		if n.owed != 0 {
			c := composer{link: n.link, messages: out.Messages}
			c.finish(n.owed, 0)
			out.Messages, n.owed = c.messages, 0
		}
	}
	return out
}

func (r *Router) gap() time.Duration {
	return roundGap + roundGapPerNode*time.Duration(r.links.Len())
}

func (r *Router) stormGap() time.Duration {
	return min(stormGapPerNode*time.Duration(max(r.links.Len()-smallMap, 0)), maxStormGap)
}

func (r *Router) stormAllows() routing.Time { return r.stormUntil - (stormBurst-1)*r.stormGap() }

func (r *Router) nextRound() routing.Time {
	due := r.links.Due()
	if r.roundWanted {
		due = 0
	}
	return max(due, r.paidUntil-(roundBurst-1)*r.gap(), r.stormAllows())
}

func (r *Router) round(now routing.Time) []routing.Message {
	r.paidUntil = max(r.paidUntil, now) + r.gap()
	r.stormUntil = max(r.stormUntil, now) + r.stormGap()*stormBurst/time.Duration(max(stormBurst, stormBurstPerHop*r.depth))
	if r.links.Originate(now) {
		r.flood(linkmap.Self)
	}
	r.roundWanted = false
	if r.searched != r.links.Version() {
		r.search()
	}
	changed, rose := r.announce()
	var c composer
	for _, n := range r.neighbours {
		c.link = n.link
		if n.greeted {
			r.update(&c, n, changed)
		} else {
			r.greet(&c)
			n.unsent = linkmap.Set{}
		}
		var rise uint64
		if rose {
			rise = r.rise
			n.await(now, rise)
		}
		c.finish(n.owed, rise)
		n.owed, n.greeted = 0, true
	}
	return c.messages
}

func (r *Router) flood(i linkmap.Index) {
	r.roundWanted = true
	for _, n := range r.neighbours {
		n.unsent.Add(i)
	}
}

// greet tells a new neighbour everything.
func (r *Router) greet(c *composer) {
	for i := range linkmap.Index(r.links.Len()) {
		if r.links.Seq(i) != 0 {
			c.addRecord(r.links, i)
		}
	}
	for i, d := range r.table {
		if d.announced != linkmap.Unreachable {
			c.addDistance(distance{r.links.ID(linkmap.Index(i)), d.announced})
		}
	}
}

func (r *Router) update(c *composer, n *neighbour, changed []distance) {
	for i := range n.unsent.Drain() {
		c.addRecord(r.links, i)
	}
	for _, d := range changed {
		c.addDistance(d)
	}
}

// Telling reports whether link states are waiting for the next round.
func (r *Router) Telling() bool { return r.roundWanted || r.links.Due() == 0 }
