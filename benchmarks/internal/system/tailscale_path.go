//go:build linux

package system

import (
	"encoding/json"
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// A tailscalePath is a kind of way from one node to another.
type tailscalePath string

const (
	directUDP tailscalePath = "direct UDP"
	peerRelay tailscalePath = "a peer relay"
	derp      tailscalePath = "DERP"
)

// tailscalePathLimit leaves room for several searches for a peer relay, which are 30 s apart.
const tailscalePathLimit = 100 * time.Second

// awaitTailscalePath waits until both ends use the best kind of path that the site has. Traffic starts
// on DERP, so a ping that is answered does not show that Tailscale is ready to be measured.
func awaitTailscalePath(t lab.T, site *lab.Site, a, b *tailscaleNode) {
	want := bestTailscalePath(site)
	took := site.Await(tailscalePathLimit, "Tailscale to use "+string(want), func() bool {
		a.Reaches(b.addr) // it looks for paths only while there is traffic
		return a.pathTo(t, b) == want && b.pathTo(t, a) == want
	})
	t.Logf("on %s after %.1f s", want, took.Seconds())
}

func bestTailscalePath(site *lab.Site) tailscalePath {
	relays := func(h *lab.Host) bool { return carriesUDP(site.A, h) && carriesUDP(h, site.B) }
	switch {
	case carriesUDP(site.A, site.B):
		return directUDP
	case slices.ContainsFunc(site.Relays, relays):
		return peerRelay
	default:
		return derp
	}
}

func carriesUDP(from, to *lab.Host) bool {
	return slices.ContainsFunc(from.Neighbours(), func(n lab.Neighbour) bool { return n.Far.Host == to && !n.Wire.BlockUDP })
}

func (n *tailscaleNode) pathTo(t lab.T, other *tailscaleNode) tailscalePath {
	var status struct {
		Peer map[string]struct {
			TailscaleIPs       []netip.Addr
			CurAddr, PeerRelay string
		}
	}
	if err := json.Unmarshal([]byte(n.Run(n.command("status", "--json")...)), &status); err != nil {
		t.Fatalf("reading Tailscale's status on %s: %v", n.Name, err)
	}
	for _, peer := range status.Peer {
		switch {
		case !slices.Contains(peer.TailscaleIPs, other.addr):
		case peer.PeerRelay != "":
			return peerRelay
		case peer.CurAddr != "":
			return directUDP
		}
	}
	return derp
}
