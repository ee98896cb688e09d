//go:build linux

package system

import (
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// startTailnet runs Tailscale's control server, DERP and STUN, and returns the control server's URL.
// They go on the first relay, or else on A: a host of their own would be a path that no other system has.
// Each host has one route to them, so a cable that fails on that route takes DERP with it.
func startTailnet(t lab.T, site *lab.Site, binary string) string {
	server := site.A
	if len(site.Relays) > 0 {
		server = site.Relays[0]
	}
	addr := server.Neighbours()[0].Near.Addr()
	for _, h := range site.All {
		if h != server {
			routeToTailnet(t, h, server, addr)
		}
	}
	control := netip.AddrPortFrom(addr, 80).String()
	server.Start("tailnet", binary, "-listen", control)
	site.Await(10*time.Second, "Tailscale's control server to listen", func() bool {
		return server.Run("ss", "-Hltn", "src", control) != ""
	})
	return "http://" + control
}

// routeToTailnet lets h reach one address of the server, over one cable or two. A wider route would
// have the kernel carry what Tailscale should relay.
func routeToTailnet(t lab.T, h, server *lab.Host, addr netip.Addr) {
	if cable, ok := firstCable(h, server); ok {
		routeOver(cable, addr)
		return
	}
	for _, cable := range h.Neighbours() {
		middle := cable.Far.Host
		if back, ok := firstCable(server, middle); ok {
			middle.Forward()
			routeOver(cable, addr)
			routeOver(back, cable.Near.Addr())
			return
		}
	}
	t.Fatalf("%s is more than two cables from Tailscale's control server on %s", h.Name, server.Name)
}

func firstCable(from, to *lab.Host) (lab.Neighbour, bool) {
	cables := from.Neighbours()
	i := slices.IndexFunc(cables, func(n lab.Neighbour) bool { return n.Far.Host == to })
	if i < 0 {
		return lab.Neighbour{}, false
	}
	return cables[i], true
}

func routeOver(cable lab.Neighbour, to netip.Addr) {
	if to != cable.Far.Addr() {
		cable.Near.Route(to.String(), cable.Far.Addr())
	}
}
