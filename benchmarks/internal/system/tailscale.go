//go:build linux

package system

import (
	"debug/buildinfo"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

const (
	tailscalePort      = "41641" // as its packages set it
	tailscaleRelayPort = "40000"
	tailscaleSettle    = 5 * time.Second
)

// tailscaleOmits names the features that are left out. None of them carries packets between nodes.
var tailscaleOmits = []string{
	// These call services outside the lab, or look for them.
	"ace", "acme", "aws", "captiveportal", "clientupdate", "cloud", "debugportmapper", "flashappliance",
	"identityfederation", "kube", "logtail", "netlog", "oauthkey", "portmapper", "useproxy",
	// These change the machine's DNS settings, which a network namespace does not shield.
	"dns", "linuxdnsfight", "networkmanager", "resolved",
}

// tailscalePrograms holds the paths of what the module in benchmarks/tailscale builds.
type tailscalePrograms struct {
	daemon, cli, tailnet string
}

func tailscale(buildDir string) (System, error) {
	programs, err := buildTailscale(filepath.Join(buildDir, "tailscale"))
	if err != nil {
		return System{}, fmt.Errorf("building Tailscale: %w", err)
	}
	build, err := buildinfo.ReadFile(programs.daemon)
	if err != nil {
		return System{}, err
	}
	return System{Version: build.Main.Version, Settle: tailscaleSettle, Deploy: programs.deploy}, nil
}

// buildTailscale takes minutes the first time. After that, Go finds the programs in dir up to date.
func buildTailscale(dir string) (tailscalePrograms, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return tailscalePrograms{}, err
	}
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return tailscalePrograms{}, fmt.Errorf("finding the source tree: %w", err)
	}
	tags := "ts_omit_" + strings.Join(tailscaleOmits, ",ts_omit_")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-tags", tags, "-o", dir+"/", "tool", "./tailnet")
	cmd.Dir = filepath.Join(filepath.Dir(strings.TrimSpace(string(goMod))), "benchmarks", "tailscale")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	return tailscalePrograms{
		daemon:  filepath.Join(dir, "tailscaled"),
		cli:     filepath.Join(dir, "tailscale"),
		tailnet: filepath.Join(dir, "tailnet"),
	}, cmd.Run()
}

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
