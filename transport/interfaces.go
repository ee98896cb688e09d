package transport

import (
	"net/netip"
	"path"
	"reflect"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/overlay"
)

const (
	// settleTime lets a burst of changes end before the interfaces are read.
	settleTime = 20 * time.Millisecond
	// rereadPause is the wait after failing to read them.
	rereadPause = time.Second
	loopbackMTU = 1 << 16
)

// localInterface is an interface that links may use.
type localInterface struct {
	underlay.Interface
	metered bool
}

// view is the host's interfaces at one moment. It is never altered.
type view struct {
	usable []localInterface
	// barred holds the interfaces whose packets are not taken.
	barred map[int]bool
}

func (v *view) find(match func(*localInterface) bool) *localInterface {
	for i := range v.usable {
		if match(&v.usable[i]) {
			return &v.usable[i]
		}
	}
	return nil
}

func (v *view) byIndex(index int) *localInterface {
	return v.find(func(i *localInterface) bool { return i.Index == index })
}

func (v *view) owner(addr netip.Addr) *localInterface {
	return v.find(func(i *localInterface) bool { return i.Owns(addr) || i.Loopback && addr.IsLoopback() })
}

// of returns the interface that a link with this pair belongs to, or nil.
func (v *view) of(pair underlay.Pair) *localInterface {
	if i := v.byIndex(pair.Interface); i != nil {
		return i
	}
	return v.owner(pair.Local)
}

func (h *Host) pinned() bool    { return h.bound.IsValid() && !h.bound.IsUnspecified() }
func (h *Host) discovers() bool { return !h.config.NoDiscovery && !h.pinned() }

// admitPair decides whether to hear a pair. Replies leave by the interface that
// it came in by, if that has a route back, and else as the system sees fit.
func (h *Host) admitPair(pair underlay.Pair) (underlay.Pair, bool) {
	v := h.view.Load()
	owner := v.owner(pair.Local)
	if owner == nil || v.barred[pair.Interface] || !h.config.Usable(pair.Remote.Addr()) {
		return pair, false
	}
	arrival := v.byIndex(pair.Interface)
	if pair.Interface == 0 {
		arrival = owner
	}
	pair.Interface = 0
	if arrival != nil && arrival.Reaches(pair.Remote.Addr()) && !h.pinned() {
		pair.Interface = arrival.Index
	}
	return pair, true
}

// pairFrom returns the pair for sending from an interface, with the choice of source left to the system.
func (h *Host) pairFrom(index int, remote netip.AddrPort) underlay.Pair {
	if h.pinned() {
		return underlay.Pair{Local: h.bound, Remote: remote}
	}
	return underlay.Pair{Interface: index, Remote: remote}
}

func (h *Host) readView() (*view, error) {
	v := &view{barred: map[int]bool{}}
	if h.bound.IsLoopback() {
		addrs := []netip.Prefix{netip.PrefixFrom(h.bound, h.bound.BitLen())}
		v.usable = []localInterface{{Interface: underlay.Interface{Name: "lo", Index: 1, MTU: loopbackMTU, Addrs: addrs, Loopback: true}}}
		return v, nil
	}
	all, err := h.config.Network.Interfaces()
	for _, i := range all {
		local, allowed := applyRules(i, h.config.Interfaces)
		allowed = allowed && !slices.ContainsFunc(i.Outer, func(addr netip.Addr) bool { return !h.config.Usable(addr) })
		local.Addrs = slices.DeleteFunc(slices.Clone(i.Addrs), func(p netip.Prefix) bool { return !h.config.Usable(p.Addr()) })
		switch {
		case h.pinned() && i.Owns(h.bound):
			// The user chose the address, so the system's routes choose the way.
			local.Addrs = slices.DeleteFunc(local.Addrs, func(p netip.Prefix) bool { return p.Addr() != h.bound })
			local.Routes, local.Loopback = []netip.Prefix{netip.PrefixFrom(underlay.Unspecified(h.bound), 0)}, false
			v.usable = append(v.usable, local)
		case !allowed || len(local.Addrs) == 0 && len(i.Addrs) > 0:
			v.barred[i.Index] = true
		case !h.pinned():
			local.Addrs = slices.DeleteFunc(local.Addrs, func(p netip.Prefix) bool { return h.bound.Is4() && p.Addr().Is6() })
			v.usable = append(v.usable, local)
		}
	}
	return v, err
}

// applyRules allows a tunnel only if told to, or if it is the host's way out.
func applyRules(i underlay.Interface, rules []InterfaceRule) (local localInterface, allowed bool) {
	var rule InterfaceRule
	if at := slices.IndexFunc(rules, func(r InterfaceRule) bool {
		matched, _ := path.Match(r.Match, i.Name) // The pattern has been checked.
		return matched
	}); at >= 0 {
		rule = rules[at]
	}
	if rule.Medium != nil {
		i.Medium = *rule.Medium
	}
	local = localInterface{Interface: i, metered: i.Medium == overlay.Cellular}
	if rule.Metered != nil {
		local.metered = *rule.Metered
	}
	return local, !rule.Exclude && (rule.Include || !i.Tunnel || i.HasDefaultRoute())
}

func (h *Host) watchNetwork() error {
	stop, err := h.config.Network.Watch(func(event underlay.Event) {
		if event == underlay.Woke {
			h.woke.raise()
		} else {
			h.changed.raise()
		}
	})
	if err == nil {
		h.stopWatch = stop
	} else if !h.bound.IsLoopback() {
		return err
	}
	if err := h.refresh(); err != nil {
		return err
	}
	h.endpoints = h.findEndpoints()
	return nil
}

func (h *Host) followChange() {
	time.Sleep(settleTime)
	select {
	case <-h.changed:
	default:
	}
	if err := h.refresh(); err != nil {
		h.notices.warn("cannot follow changes of the network", "error", err.Error())
		time.AfterFunc(rereadPause, h.changed.raise)
	}
}

// refresh reads the interfaces, and acts on what has changed.
func (h *Host) refresh() error {
	v, err := h.readView()
	if err != nil {
		return err
	}
	old := h.view.Swap(v)
	if reflect.DeepEqual(old.usable, v.usable) {
		return nil
	}
	changed := func(index int) bool { return !reflect.DeepEqual(old.byIndex(index), v.byIndex(index)) }
	interfaces := make([]underlay.Interface, len(v.usable))
	for i := range v.usable {
		interfaces[i] = v.usable[i].Interface
	}
	h.mu.Lock()
	h.planner.SetInterfaces(h.now(), interfaces, changed)
	h.hurrySeeds()
	h.mu.Unlock()
	for _, link := range h.allLinks() {
		if v.byIndex(link.local.Index) == nil || v.owner(link.address.Local) == nil {
			link.close(errInterfaceGone)
		} else if changed(link.local.Index) {
			link.Check()
		}
	}
	return nil
}

// wake doubts everything: the peers may have given up, and the host may have moved.
func (h *Host) wake() {
	h.changed.raise()
	h.mu.Lock()
	clear(h.outages)
	h.planner.Restart()
	h.hurrySeeds()
	h.mu.Unlock()
	for _, link := range h.allLinks() {
		link.Check()
	}
}
