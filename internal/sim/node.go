package sim

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// maxOverdue is how often in a row Advance may ask to be called again at once.
const maxOverdue = 1000

// node drives one member's protocol, as the daemon's router does.
type node struct {
	net    *Network
	id     overlay.NodeID
	leaf   bool
	cables []*cable
	// swallows is set on a relay that accepts frames and forwards none.
	swallows bool
	// phase keeps the nodes' measurements out of step with each other.
	phase     time.Duration
	measuring bool
	onAlarm   func()
	life
}

// life is the part of a node that is lost when it fails.
type life struct {
	protocol routing.Protocol // nil while the node is down
	started  time.Duration
	routes   []routing.Route // by destination
	ports    []*port         // by LinkID; nil unless the link is up
	lastLink overlay.LinkID

	due      time.Duration // when Advance is to be called
	alarm    time.Duration // when the earliest event that will look at due runs
	busyTill time.Duration
	overdue  int

	wants   wants
	waiting []*Probe
}

func newNode(n *Network, id overlay.NodeID) *node {
	nd := &node{net: n, id: id, leaf: n.graph.Node(id).Leaf, phase: n.draw(MeasureInterval)}
	nd.onAlarm = nd.wake
	return nd
}

// reset leaves the node down, remembering nothing.
func (nd *node) reset() {
	nd.life = life{routes: make([]routing.Route, len(nd.net.graph.Nodes)+1), due: routing.Never, alarm: routing.Never}
}

func (nd *node) start() error {
	n := nd.net
	nd.reset()
	protocol, err := n.config.Protocol(routing.Config{
		Self: nd.id, Leaf: nd.leaf, Settings: n.config.Settings,
		Rand: rand.New(rand.NewPCG(n.random.Uint64(), uint64(nd.id))),
		Keys: Keys{Self: nd.id, Members: len(n.graph.Nodes)},
	})
	if err != nil {
		return err
	}
	nd.protocol, nd.started = protocol, n.now
	nd.advanceBy(n.now)
	return nil
}

// event returns the node's own time for an event that its protocol is about to
// be told of, and sees that Advance follows.
func (nd *node) event() routing.Time {
	nd.advanceBy(nd.net.now)
	return nd.net.now - nd.started
}

func (nd *node) advanceBy(at time.Duration) {
	nd.due = min(nd.due, max(at, nd.busyTill))
	if nd.due < nd.alarm {
		nd.alarm = nd.due
		nd.net.agenda.push(nd.alarm, nd.onAlarm)
	}
}

func (nd *node) wake() {
	if nd.alarm != nd.net.now {
		return
	}
	nd.alarm = routing.Never
	if nd.due > nd.net.now {
		nd.advanceBy(nd.due)
		return
	}
	nd.advance()
}

func (nd *node) advance() {
	n := nd.net
	out := nd.protocol.Advance(n.now - nd.started)
	nd.due, nd.busyTill = routing.Never, n.now+n.config.Pace
	nd.setDeadline(out.Deadline)
	for _, message := range out.Messages {
		if p := nd.port(message.Link); p != nil {
			p.send(message)
		}
	}
	if len(out.Routes) > 0 {
		nd.install(out.Routes)
	}
}

func (nd *node) setDeadline(deadline routing.Time) {
	nd.overdue++
	if deadline > nd.net.now-nd.started {
		nd.overdue = 0
	} else if nd.overdue > maxOverdue {
		nd.net.blame(nd, fmt.Errorf("the deadline %v is never in the future", deadline))
		return
	}
	if deadline < routing.Never-nd.started {
		nd.advanceBy(nd.started + deadline)
	}
}

func (nd *node) install(routes []routing.Route) {
	n := nd.net
	for _, route := range routes {
		if err := nd.check(route); err != nil {
			n.blame(nd, fmt.Errorf("route to %s: %w: %+v", n.Name(route.To), err, route))
		}
		if n.member(route.To) {
			old := nd.routes[route.To]
			nd.routes[route.To] = route
			if !forwardsAlike(old, route) {
				n.routeChanged(route.To)
				n.loops.inspect(nd, old, route)
			}
		}
	}
	if n.OnRoute != nil {
		for _, route := range routes {
			n.OnRoute(nd.id, route)
		}
	}
	nd.release()
}

// check holds a route to the contract of routing.Route.
func (nd *node) check(route routing.Route) error {
	if !route.Usable() {
		return nil
	}
	if route.To == nd.id || !nd.net.member(route.To) {
		return errors.New("the destination is not another member")
	}
	var nextShares, pathShares float64
	for _, next := range route.Next {
		nextShares += math.Abs(next.Share)
	}
	for _, path := range route.Paths {
		if len(path.Hops) == 0 || path.Hops[len(path.Hops)-1].To != route.To {
			return errors.New("a path does not end at the destination")
		}
		pathShares += math.Abs(path.Share)
	}
	whole := func(sum float64) bool { return math.Abs(sum-1) < 1e-3 }
	if (len(route.Paths) > 0 && !whole(pathShares)) || (len(route.Paths) == 0 && !whole(nextShares)) {
		return errors.New("the shares do not add up to 1")
	}
	return nil
}

func (nd *node) port(id overlay.LinkID) *port {
	if int(id) >= len(nd.ports) {
		return nil
	}
	return nd.ports[id]
}

// newLinkID counts upwards, so an id comes back only after a restart or a wrap.
func (nd *node) newLinkID() overlay.LinkID {
	for nd.lastLink++; nd.lastLink == 0 || nd.port(nd.lastLink) != nil; {
		nd.lastLink++
	}
	for int(nd.lastLink) >= len(nd.ports) {
		nd.ports = append(nd.ports, nil)
	}
	return nd.lastLink
}

// draw returns a random duration from zero up to limit.
func (n *Network) draw(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return time.Duration(n.random.Int64N(int64(limit)))
}
