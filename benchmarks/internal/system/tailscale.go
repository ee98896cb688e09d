//go:build linux

package system

import (
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

const (
	tailscalePort      = "41641" // as its packages set it
	tailscaleRelayPort = "40000"
	tailscaleSettle    = 5 * time.Second
)

// A tailscaleNode is a host that runs tailscaled.
type tailscaleNode struct {
	*lab.Host
	daemon      *lab.Process
	cli, socket string
	addr        netip.Addr
}

// deploy makes each relay a peer relay, and returns once A and B have left DERP, if they can.
func (p tailscalePrograms) deploy(t lab.T, site *lab.Site) Deployment {
	control := startTailnet(t, site, p.tailnet)
	nodes := map[*lab.Host]*tailscaleNode{}
	d := Deployment{Addr: func(h *lab.Host) netip.Addr { return nodes[h].addr }, Daemons: map[*lab.Host]*lab.Process{}}
	for _, h := range site.All {
		node := p.startNode(site, h)
		node.join(t, control)
		if slices.Contains(site.Relays, h) {
			node.Run(node.command("set", "--relay-server-port", tailscaleRelayPort)...)
		}
		nodes[h], d.Daemons[h] = node, node.daemon
	}
	awaitTailscalePath(t, site, nodes[site.A], nodes[site.B])
	return d
}

func (p tailscalePrograms) startNode(site *lab.Site, h *lab.Host) *tailscaleNode {
	n := &tailscaleNode{Host: h, cli: p.cli, socket: site.Path(h.Name + ".sock")}
	// Given no folder for logs, it makes one in /var/lib, even though it keeps none.
	n.daemon = h.Start("tailscaled", "env", "TS_LOGS_DIR="+site.Path(""), p.daemon, "--no-logs-no-support",
		"--port", tailscalePort, "--socket", n.socket, "--statedir", site.Path(h.Name+"-tailscale"))
	site.Await(10*time.Second, "tailscaled to start", func() bool { _, err := os.Stat(n.socket); return err == nil })
	return n
}

// join registers the node with the control server at the given URL, and learns its address.
func (n *tailscaleNode) join(t lab.T, control string) {
	n.Run(n.command("up", "--login-server", control, "--hostname", n.Name)...)
	var err error
	n.addr, err = netip.ParseAddr(n.Run(n.command("ip", "-4")...))
	if err != nil {
		t.Fatalf("reading Tailscale's address on %s: %v", n.Name, err)
	}
}

func (n *tailscaleNode) command(args ...string) []string {
	return append([]string{n.cli, "--socket", n.socket}, args...)
}
