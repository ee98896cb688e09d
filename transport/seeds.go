package transport

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
)

const (
	// A seed that has no link is looked up at gaps that double between these.
	// The longest is for a host that has other links.
	firstLookupGap  = 250 * time.Millisecond
	lonelyLookupGap = 5 * time.Second
	lastLookupGap   = time.Minute
	lookupTimeout   = 10 * time.Second
)

// seed is an address, or a name, that should lead to a member.
type seed struct {
	stop  context.CancelFunc
	hurry signal
	// err is why the last lookup failed. It is guarded by the host's lock.
	err error
}

// SetSeeds replaces the addresses, as host:port, that give first links. Each is
// tried, and its name looked up afresh, whenever it has no link; but one whose
// link was closed on purpose rests until the host has none at all.
func (h *Host) SetSeeds(names []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name, s := range h.seeds {
		if !slices.Contains(names, name) {
			s.stop()
			delete(h.seeds, name)
			h.planner.SetSeed(h.now(), name, nil)
		}
	}
	for _, name := range names {
		if h.seeds[name] == nil {
			ctx, stop := context.WithCancel(h.ctx)
			s := &seed{stop: stop, hurry: newSignal()}
			h.seeds[name] = s
			h.spawn(func() { h.followSeed(ctx, name, s) })
		}
	}
}

// hurrySeeds needs mu.
func (h *Host) hurrySeeds() {
	for _, s := range h.seeds {
		s.hurry.raise()
	}
}

func (h *Host) followSeed(ctx context.Context, name string, s *seed) {
	if _, err := netip.ParseAddrPort(name); err == nil {
		h.lookUpSeed(ctx, name, s)
		return
	}
	for gap := firstLookupGap; ; {
		h.mu.RLock()
		settled, lonely := h.planner.SeedSettled(name), len(h.peers) == 0
		h.mu.RUnlock()
		var again <-chan time.Time
		if settled {
			gap = firstLookupGap
		} else {
			h.lookUpSeed(ctx, name, s)
			if lonely {
				gap = min(gap, lonelyLookupGap)
			}
			again, gap = time.After(gap), min(2*gap, lastLookupGap)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.hurry:
		case <-again:
		}
	}
}

// lookUpSeed keeps the old addresses if the lookup fails.
func (h *Host) lookUpSeed(ctx context.Context, name string, s *seed) {
	addrs, err := resolve(ctx, h.config.Network, name)
	h.mu.Lock()
	defer h.mu.Unlock()
	if ctx.Err() != nil {
		return
	}
	s.err = err
	if err == nil {
		h.planner.SetSeed(h.now(), name, addrs)
		h.replan.raise()
	}
}

// resolve returns at least one address for host:port.
func resolve(ctx context.Context, network underlay.Network, name string) ([]netip.AddrPort, error) {
	if addr, err := netip.ParseAddrPort(name); err == nil {
		return []netip.AddrPort{underlay.Plain(addr)}, nil
	}
	host, port, err := splitHostPort(name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	ips, err := network.Resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	if len(ips) == 0 {
		return nil, fmt.Errorf("%s has no address", host)
	}
	addrs := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addrs[i] = netip.AddrPortFrom(ip, port)
	}
	return addrs, nil
}
