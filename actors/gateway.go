package actors

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/host/hostroute"
	"github.com/overlayd/overlayd/internal/policy/subnet"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

const (
	// gatewayDelay gathers changes into one review, and gatewayPause separates two reviews.
	gatewayDelay = 10 * time.Millisecond
	gatewayPause = 100 * time.Millisecond
	// hostRetry is the wait after the host has refused something.
	hostRetry = 5 * time.Second
)

// gateway is the actor for subnets and exits. It turns members' offers into the
// data plane's subnet table and the host's routes. Failover is in failover.go.
type gateway struct {
	*core
	chooser subnet.Chooser
	view    subnet.View
	survey  hostroute.Survey
	// cutOff holds each own subnet that the host has had a route into, and whether it is withdrawn for the loss of that.
	cutOff map[netip.Prefix]bool
	// ailing holds when each router's tunnel stopped working.
	ailing map[overlay.NodeID]time.Time

	reviewed          time.Time
	reviewer, checker *supervise.Timer
}

func (c *core) newGateway(scope *supervise.Scope) *gateway {
	g := &gateway{core: c, cutOff: map[netip.Prefix]bool{}, ailing: map[overlay.NodeID]time.Time{}}
	g.reviewer, g.checker = scope.NewTimer(g.review), scope.NewTimer(g.checkRouters)
	scope.Watch(c.subnets.changed.next, g.reviewSoon)
	scope.Watch(c.subnets.moved.next, func() { g.checker.Within(gatewayDelay) })
	watchLedger(scope, c.ledger, g.reviewSoon)
	g.review()
	return g
}

func (g *gateway) reviewSoon() {
	g.reviewer.Within(max(gatewayDelay, gatewayPause-time.Since(g.reviewed)))
}

func (g *gateway) review() {
	settings := g.subnets.settings.Load()
	g.view = g.gatherOffers(settings)
	// In a mesh with no subnets, only a change on the host calls for a look at it.
	plain := len(g.view.Offers) == 0 && settings.ExitNode == ""
	needed := !g.subnets.applied.Swap(plain) || !plain
	var err error
	if needed {
		g.reviewed, err = time.Now(), g.surveyHost()
	}
	g.view.Local, g.view.Exit, g.view.Reachable = g.local(), g.findExit(settings.ExitNode), g.reachableRouters()
	g.choose()
	g.offer(g.view.Offers[g.self])
	if g.subnets.host != nil && err == nil && needed {
		err = g.subnets.host.Apply(g.plan(settings), g.survey)
	}
	if g.problems.report(hostRoutesProblem, err); err != nil {
		g.subnets.applied.Store(false)
		g.reviewer.Within(hostRetry)
	}
	g.checkRouters()
}

func (g *gateway) surveyHost() error {
	if g.subnets.host == nil {
		return nil
	}
	survey, err := g.subnets.host.Survey()
	if err == nil {
		g.survey = survey
	}
	return err
}

// local adds an exit's own addresses to its networks. From the overlay they would be reached behind the host's outer firewall.
func (g *gateway) local() []netip.Prefix {
	local := g.survey.Local()
	if g.subnets.host == nil || !slices.ContainsFunc(g.view.Offers[g.self], func(p netip.Prefix) bool { return p.Bits() == 0 }) {
		return local
	}
	addresses, _ := net.InterfaceAddrs() // It fails only where the survey has.
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil {
			local = append(local, netip.PrefixFrom(p.Addr(), p.Addr().BitLen()))
		}
	}
	return local
}

// gatherOffers keeps, of what members advertise, what their certificates allow.
func (g *gateway) gatherOffers(settings *Subnets) subnet.View {
	view := subnet.View{Self: g.self, Overlay: g.ranges(), UsualPort: transport.DefaultPort, Offers: map[overlay.NodeID][]netip.Prefix{}}
	members := g.ledger.Snapshot()
	for _, record := range *g.subnets.records.Load() {
		for _, e := range record.Endpoints {
			view.Endpoints = append(view.Endpoints, e.Addr)
		}
		member, ok := members.Member(record.ID)
		for _, p := range record.Prefixes {
			if ok && record.ID != g.self && member.MayAdvertise(p) && (!settings.Ignore || p.Bits() == 0) {
				view.Offers[record.ID] = append(view.Offers[record.ID], p)
			}
		}
	}
	own := g.ledger.Own()
	var refused []string
	for _, p := range settings.Advertise {
		if own.MayAdvertise(p) {
			view.Offers[g.self] = append(view.Offers[g.self], p)
		} else {
			refused = append(refused, p.String())
		}
	}
	g.problems.report(advertiseProblem, notAllowed(own.Name, refused))
	return view
}

func notAllowed(name string, prefixes []string) error {
	if len(prefixes) == 0 {
		return nil
	}
	return fmt.Errorf(`this node is not allowed to advertise %s, so no member will use it for that; on a signer, run "overlayd grant %s --advertise %s"`,
		strings.Join(prefixes, ", "), name, strings.Join(prefixes, ","))
}

// findExit returns the member with a name, and says why that is no exit.
func (g *gateway) findExit(name string) (id overlay.NodeID) {
	var err error
	switch member, known := g.ledger.Snapshot().ByName(name); {
	case name == "":
	case !known:
		err = fmt.Errorf(`the exit node %q is not a known member, so Internet traffic is blocked; "overlayd status" lists the members`, name)
	case !slices.ContainsFunc(g.view.Offers[member.ID], func(p netip.Prefix) bool { return p.Bits() == 0 }):
		err = fmt.Errorf("the member %s offers no exit, so Internet traffic is blocked; it needs --advertise-exit, and a signer must allow that", member.Name)
	default:
		id = member.ID
	}
	// At the start, the offer is most likely on its way.
	if wait := aloneDelay - time.Since(g.started); err != nil && wait > 0 {
		g.reviewer.Within(wait)
		return id
	}
	g.problems.report(exitProblem, err)
	return id
}

// choose publishes a new table, and logs each subnet that changes hands.
func (g *gateway) choose() {
	before := map[netip.Prefix]overlay.NodeID{}
	for _, route := range g.plane.Subnets().Routes() {
		before[route.Prefix] = route.Via
	}
	table := g.chooser.Choose(g.view)
	g.plane.PublishSubnets(table)
	for _, route := range table.Routes() {
		if old := cmp.Or(before[route.Prefix], route.Via); old != route.Via && route.Via != 0 && g.view.Reachable[route.Via] {
			g.logger.Info("subnet has a new router", "subnet", route.Prefix, "router", g.name(route.Via), "was", g.name(old))
		}
	}
}

func (g *gateway) plan(settings *Subnets) hostroute.Plan {
	plan := hostroute.Plan{Served: g.view.Offers[g.self], Masquerade: settings.Masquerade, UseExit: settings.ExitNode != ""}
	rules, declared := g.ledger.Snapshot().Rules()
	plan.Own, plan.Ruled = g.ownPrefixes(), declared && len(rules.Body) > 0
	for _, route := range g.plane.Subnets().Routes() {
		if route.Prefix.Bits() == 0 {
			continue
		}
		if route.Via != g.self {
			plan.Routed = append(plan.Routed, route.Prefix)
		}
		overlaps := func(own netip.Prefix) bool { return own.Bits() > 0 && own.Overlaps(route.Prefix) }
		if (route.Via != g.self || len(route.Routers) > 1) && slices.ContainsFunc(plan.Served, overlaps) {
			plan.Shared = append(plan.Shared, route.Prefix)
		}
	}
	return plan
}
