//go:build linux

// Package system starts overlayd, and the programs that it is compared with, on a site of the lab.
// Each peer is set up as its own documentation recommends, and keeps its default timers.
package system

import (
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// The names of the systems.
const (
	Overlayd      = "overlayd"
	OverlaydQUIC  = "overlayd-quic"  // with --lane quic
	OverlaydRules = "overlayd-rules" // with 100 access rules
	WireGuard     = "wireguard-go"
	Tailscale     = "tailscale"
	Nebula        = "nebula"
	Yggdrasil     = "yggdrasil"
	Babel         = "babeld"
	MPTCP         = "mptcp"
)

// Names lists every system.
var Names = []string{Overlayd, OverlaydQUIC, OverlaydRules, WireGuard, Tailscale, Nebula, Yggdrasil, Babel, MPTCP}

// A System is a way of carrying traffic across a site.
type System struct {
	Name, Version string
	Settle        time.Duration // how long it is given to compare paths, where there are several
	Deploy        func(lab.T, *lab.Site) Deployment
}

// A Deployment is a system that has been started on a site. It may not have converged yet.
type Deployment struct {
	Addr    func(*lab.Host) netip.Addr // on the network that the system provides
	Daemons map[*lab.Host]*lab.Process
	Mesh    *lab.Mesh // for overlayd alone
	Wrapper []string  // a command that programs must be run under, if any
}

// Options say which overlayd to measure.
type Options struct {
	BuildDir string   // where to put the programs that have to be built
	Binary   string   // overlayd; empty to build it
	UpFlags  []string // for "overlayd up"
}

// Prepare finds or builds the programs of the named system.
func Prepare(name string, options Options) (System, error) {
	var s System
	var err error
	switch name {
	case Overlayd:
		s, err = overlayd(options)
	case OverlaydQUIC:
		s, err = overlayd(options, "--lane", "quic")
	case OverlaydRules:
		s, err = overlayd(options)
		s.Deploy = withRules(s.Deploy)
	case WireGuard:
		s, err = wireGuard(options.BuildDir)
	case Tailscale:
		s, err = tailscale(options.BuildDir)
	case Nebula:
		s.Deploy, s.Settle = deployNebula, 3*time.Second
		s.Version, err = ask("nebula", "-version")
	case Yggdrasil:
		s.Deploy, s.Settle = deployYggdrasil, 5*time.Second
		s.Version, err = ask("yggdrasil", "-version")
	case Babel:
		s.Deploy, s.Settle = deployBabel, 30*time.Second // it judges a link by many hellos, 4 s apart
		s.Version, err = ask("babeld", "-V")
	case MPTCP:
		s.Deploy = deployMPTCP
		if _, err = ask("mptcpize", "--usage"); err == nil {
			s.Version, err = ask("uname", "-sr")
		}
	default:
		return s, fmt.Errorf("there is no system %q; choose from %s", name, strings.Join(Names, ", "))
	}
	s.Name = name
	return s, err
}

func overlayd(options Options, flags ...string) (s System, err error) {
	binary := options.Binary
	if binary == "" {
		if binary, err = lab.Build(lab.Overlayd, options.BuildDir); err != nil {
			return s, err
		}
	}
	s.Settle = 2 * time.Second
	s.Deploy = func(t lab.T, site *lab.Site) Deployment {
		mesh := site.Mesh(binary, slices.Concat(options.UpFlags, flags)...).Add(site.All...)
		d := Deployment{
			Addr:    func(h *lab.Host) netip.Addr { return mesh.Node(h).IPv4 },
			Daemons: map[*lab.Host]*lab.Process{},
			Mesh:    mesh,
		}
		for _, node := range mesh.Nodes {
			d.Daemons[node.Host] = node.Daemon
			// The last status goes with the logs, for its paths and its drops.
			t.Cleanup(func() { node.Start("status", node.Command("status", "--json")...).Ended(2 * time.Second) })
		}
		return d
	}
	s.Version, err = ask(binary, "version")
	return s, err
}

// numbered returns a deployment whose hosts have addresses in 172.30.0.0/24, in order.
func numbered(site *lab.Site) Deployment {
	return Deployment{
		Addr: func(h *lab.Host) netip.Addr {
			return netip.AddrFrom4([4]byte{172, 30, 0, byte(1 + slices.Index(site.All, h))})
		},
		Daemons: map[*lab.Host]*lab.Process{},
	}
}

// ask runs a program, to learn its version or that it is missing, and returns its output as one line.
func ask(program string, args ...string) (string, error) {
	output, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf(`running %s, which "make bench" provides: %w`, program, err)
	}
	return strings.Join(strings.Fields(string(output)), " "), nil
}

const ruleCount = 100

// withRules puts access rules in force on a deployment of overlayd. Only the last lets the two ends talk.
func withRules(deploy func(lab.T, *lab.Site) Deployment) func(lab.T, *lab.Site) Deployment {
	return func(t lab.T, site *lab.Site) Deployment {
		d := deploy(t, site)
		text := "rules:\n"
		for i := range ruleCount - 1 {
			text += fmt.Sprintf("- {from: [%s, 10.%d.0.0/16], to: [%s, 'tag:team%[2]d'], allow: [tcp/%[4]d, udp/%[4]d]}\n", site.A.Name, i, site.B.Name, 1+i)
		}
		text += fmt.Sprintf("- {from: [%s, %s], to: [%[1]s, %[2]s], allow: [icmp, tcp/1024-65535, udp/1024-65535]}\n", site.A.Name, site.B.Name)
		signer := d.Mesh.Nodes[0]
		signer.Run(signer.Command("rules", "set", site.WriteFile("rules.yaml", text))...)
		for _, node := range d.Mesh.Nodes {
			site.Await(10*time.Second, "the rules at "+node.Name, func() bool {
				return strings.Count(node.Run(node.Command("rules", "show")...), "from:") == ruleCount
			})
		}
		return d
	}
}
