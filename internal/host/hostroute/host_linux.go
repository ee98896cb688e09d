package hostroute

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/rtnetlink"
	"github.com/overlayd/overlayd/internal/host/device"
)

const (
	devicePrefix = "overlayd"
	// maxSlots bounds the nodes on one host that can have routes.
	maxSlots = 256
)

// slot is the number in a device's name. It keeps apart the tables and rules of the nodes on one host.
type slot int

func slotOf(name string) (slot, bool) {
	digits, ours := strings.CutPrefix(name, devicePrefix)
	n, err := strconv.ParseUint(digits, 10, 16)
	return slot(n), ours && err == nil && n < maxSlots
}

func (s slot) device() string { return devicePrefix + strconv.Itoa(int(s)) }

// Check reports why this system cannot carry out a plan.
func Check(Plan) error { return nil }

// Host is the routes, rules, firewall and forwarding of one device. It is for one goroutine.
type Host struct {
	name       string
	routes     routes
	forwarding forwarding
	changed    func()
	// watches holds what stops each.
	watches []func()
}

// Open clears what dead nodes have left, but for this device's routes: they last until
// Apply, so that a node with an exit leaks nothing as it starts again. Links use port.
// Once Survey has been called, changed reports that Survey and Apply should run again.
func Open(tun *device.TUN, port uint16, changed func()) *Host {
	own, _ := slotOf(tun.Name())
	// A kernel that cannot list rules or tables has none to clear.
	for _, s := range append(slotsWithRules(), slotsWithFirewall()...) {
		if _, err := net.InterfaceByName(s.device()); err != nil {
			_ = (&Host{routes: routes{slot: s}, forwarding: inheritForwarding(s.device())}).Close()
		}
	}
	return &Host{
		name: tun.Name(), routes: routes{slot: own, index: tun.Index(), port: port},
		forwarding: inheritForwarding(tun.Name()), changed: changed,
	}
}

// Survey reads the main routing table.
func (h *Host) Survey() (Survey, error) {
	if err := h.watch(); err != nil {
		return nil, fmt.Errorf("cannot watch the host's routes: %w", err)
	}
	links, linkErr := rtnetlink.Dump(netlink.LinkList)
	all, err := listRoutes(unix.RT_TABLE_MAIN)
	if err = cmp.Or(linkErr, err); err != nil {
		return nil, fmt.Errorf("cannot read the host's routes: %w", err)
	}
	up := map[int]string{}
	for _, link := range links {
		if a := link.Attrs(); a.RawFlags&unix.IFF_LOWER_UP != 0 && a.Index != h.routes.index {
			up[a.Index] = a.Name
		}
	}
	var s Survey
	kinds := kindsOf(links)
	for _, r := range all {
		for _, hop := range append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via}) {
			if name := up[hop.LinkIndex]; name != "" && r.Type == unix.RTN_UNICAST {
				s = append(s, route{to: rtnetlink.Prefix(r.Dst), device: name, onLink: hop.Gw == nil && hop.Via == nil, kind: kinds[hop.LinkIndex]})
			}
		}
	}
	return s, nil
}

// watch has changes of routes, rules, forwarding and nftables reported, unless they already are.
func (h *Host) watch() error {
	if len(h.watches) > 0 {
		return nil
	}
	stop, err := rtnetlink.Watch(h.changed, unix.NETLINK_ROUTE, unix.RTNLGRP_LINK,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV4_IFADDR,
		unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV6_NETCONF)
	if err != nil {
		return err
	}
	h.watches = append(h.watches, stop)
	// If there is no nftables, Apply will say so.
	if stop, err := rtnetlink.Watch(h.changed, unix.NETLINK_NETFILTER, unix.NFNLGRP_NFTABLES); err == nil {
		h.watches = append(h.watches, stop)
	}
	return nil
}

// Apply carries out as much of a plan as it can, and reports the first failure.
func (h *Host) Apply(plan Plan, s Survey) error {
	if _, ok := slotOf(h.name); !ok {
		return fmt.Errorf("subnets cannot be routed to %s; run at most %d nodes on one host", h.name, maxSlots)
	}
	return cmp.Or(h.routes.apply(plan, s), h.forwarding.apply(plan, s))
}

// Close undoes all that Apply did.
func (h *Host) Close() error {
	for _, stop := range h.watches {
		stop()
	}
	return cmp.Or(h.routes.apply(Plan{}, nil), h.forwarding.apply(Plan{}, nil))
}

func listRoutes(table int) ([]netlink.Route, error) {
	return rtnetlink.Dump(func() ([]netlink.Route, error) {
		return netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: table}, netlink.RT_FILTER_TABLE)
	})
}
