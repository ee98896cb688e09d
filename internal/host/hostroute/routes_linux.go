package hostroute

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/rtnetlink"
	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/policy/subnet"
)

const (
	firstTable = 47470
	// firstPriority comes after the rules of CNIs and other VPNs, and before the main table's.
	firstPriority = 30000
	rulesPerSlot  = 8
	// signature is the protocol number on our routes and rules.
	signature = 74

	usualMetric = 100
	// backstopMetric is for the route that refuses everything once the device has gone.
	backstopMetric = 200
)

// routes is one node's routing table, and the rules that lead to it.
type routes struct {
	slot  slot
	index int
	port  uint16
}

// entry is a route in our table.
type entry struct {
	to     netip.Prefix
	kind   int
	metric int
}

func (r routes) table() int { return firstTable + int(r.slot) }

// entries lists exceptions ahead of the routes that they are exceptions to.
func entries(plan Plan, s Survey) (all []entry) {
	into := s.captured(plan)
	var captured bart.Lite
	for _, p := range into {
		captured.Insert(p)
	}
	kept := slices.Concat(s.Local(), plan.Served, subnet.Reserved())
	slices.SortFunc(kept, netip.Prefix.Compare)
	for _, p := range slices.Compact(kept) {
		if captured.LookupPrefix(p) {
			all = append(all, entry{p, unix.RTN_THROW, usualMetric})
		}
	}
	for _, p := range into {
		if p.Bits() == 0 {
			all = append(all, entry{p, unix.RTN_UNREACHABLE, backstopMetric})
		}
		all = append(all, entry{p, unix.RTN_UNICAST, usualMetric})
	}
	return all
}

// apply makes sure that the table holds routes only while its rules exist, since it is by them that a dead node's are found.
func (r routes) apply(plan Plan, s Survey) error {
	want := entries(plan, s)
	if len(want) == 0 {
		return cmp.Or(r.setRoutes(nil), r.setRules(nil))
	}
	return cmp.Or(r.setRules(want), r.setRoutes(want))
}

func (r routes) setRoutes(want []entry) error {
	present, err := listRoutes(r.table())
	if err != nil {
		return fmt.Errorf("cannot read routing table %d: %w", r.table(), err)
	}
	stale := map[entry]bool{}
	for _, route := range present {
		if route.Protocol == signature {
			stale[entry{rtnetlink.Prefix(route.Dst), route.Type, route.Priority}] = true
		}
	}
	var failure error
	for _, e := range want {
		if stale[e] {
			delete(stale, e)
		} else if err := netlink.RouteReplace(r.route(e)); err != nil && (e.to.Addr().Is4() || !rtnetlink.LacksIPv6(err)) {
			failure = cmp.Or(failure, fmt.Errorf("cannot add the route for %s to table %d: %w", e.to, r.table(), err))
		} else {
			// It took the place of any route of another kind.
			delete(stale, entry{e.to, unix.RTN_THROW, e.metric})
			delete(stale, entry{e.to, unix.RTN_UNICAST, e.metric})
		}
	}
	for e := range stale {
		if err := netlink.RouteDel(r.route(e)); err != nil && !errors.Is(err, unix.ESRCH) {
			failure = cmp.Or(failure, fmt.Errorf("cannot remove the route for %s from table %d: %w", e.to, r.table(), err))
		}
	}
	return failure
}

func (r routes) route(e entry) *netlink.Route {
	route := &netlink.Route{Table: r.table(), Protocol: signature, Type: e.kind, Priority: e.metric, Dst: rtnetlink.IPNet(e.to)}
	if e.kind == unix.RTN_UNICAST {
		route.LinkIndex = r.index
	}
	return route
}

// rules lists those of one family, in an order in which they can safely be added.
func (r routes) rules(family int) []*netlink.Rule {
	first := firstPriority + rulesPerSlot*int(r.slot)
	udp, tcp, marked, lookup, end := newRule(family, first), newRule(family, first+1), newRule(family, first+2), newRule(family, first+3), newRule(family, first+4)
	for protocol, rule := range map[int]*netlink.Rule{unix.IPPROTO_UDP: udp, unix.IPPROTO_TCP: tcp} {
		rule.IifName, rule.IPProto, rule.Sport, rule.Goto = "lo", protocol, netlink.NewRulePortRange(r.port, r.port), end.Priority
	}
	marked.Mark, marked.Goto = underlay.Mark, end.Priority
	lookup.Table = r.table()
	// The reverse-path filter reads a packet's ports only if some rule that is not for "lo" has such a selector.
	end.Type, end.IPProto = unix.FR_ACT_NOP, unix.IPPROTO_UDP
	return []*netlink.Rule{end, udp, tcp, marked, lookup}
}

func newRule(family, priority int) *netlink.Rule {
	rule := netlink.NewRule()
	rule.Family, rule.Priority, rule.Protocol = family, priority, signature
	return rule
}

func (r routes) setRules(table []entry) error {
	var missing []*netlink.Rule
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		if slices.ContainsFunc(table, func(e entry) bool { return e.to.Addr().Is4() == (family == netlink.FAMILY_V4) }) {
			missing = append(missing, r.rules(family)...)
		}
	}
	var failure error
	for _, have := range slices.Backward(listRules()) {
		same := func(want *netlink.Rule) bool {
			return want.Family == have.Family && want.Priority == have.Priority && (have.Sport == nil || have.Sport.Start == r.port)
		}
		if at := slices.IndexFunc(missing, same); at >= 0 {
			missing = slices.Delete(missing, at, at+1)
		} else if ruleSlot(have) == r.slot {
			failure = cmp.Or(failure, netlink.RuleDel(newRule(have.Family, have.Priority)))
		}
	}
	for _, rule := range missing {
		if err := netlink.RuleAdd(rule); err != nil && (rule.Family == netlink.FAMILY_V4 || !rtnetlink.LacksIPv6(err)) {
			failure = err
			break // the lookup must not be added without its exceptions
		}
	}
	if failure != nil {
		return fmt.Errorf("cannot set the routing rules for subnets: %w; the kernel needs policy routing (IP_MULTIPLE_TABLES)", failure)
	}
	return nil
}

// listRules returns the rules of every node on the host. A family that cannot be listed has none.
func listRules() (ours []netlink.Rule) {
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		all, _ := rtnetlink.Dump(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
		for _, rule := range all {
			if rule.Protocol == signature && rule.Priority >= firstPriority && ruleSlot(rule) < maxSlots {
				ours = append(ours, rule)
			}
		}
	}
	return ours
}

func ruleSlot(rule netlink.Rule) slot { return slot((rule.Priority - firstPriority) / rulesPerSlot) }

func slotsWithRules() (slots []slot) {
	for _, rule := range listRules() {
		slots = append(slots, ruleSlot(rule))
	}
	return slices.Compact(slots)
}
