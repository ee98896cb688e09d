//go:build linux

package e2e

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// line cables each named host to the one before it, and starts a node on each.
func line(l *lab.Lab, mesh *lab.Mesh, names ...string) []*lab.Node {
	hosts := l.Hosts(names...)
	for i := range hosts[1:] {
		l.Connect(hosts[i], hosts[i+1], lab.Wire{})
	}
	return mesh.Add(hosts...).Nodes
}

func TestLineOfSix(t *testing.T) {
	for flag, lane := range map[string]string{"auto": "express", "quic": "quic"} {
		t.Run(lane, func(t *testing.T) {
			l, mesh := newLab(t, "--lane", flag)
			nodes := line(l, mesh, "n1", "n2", "n3", "n4", "n5", "n6")
			first, last := nodes[0], nodes[5]
			t.Logf("the ends talk %v after the last has joined", awaitTalk(t, last, first))

			// No tunnel joins these two yet, and their first packet waits for one.
			if pings := nodes[1].Ping(nodes[4].IPv6, 1, "-W", "5"); pings.Lost > 0 {
				t.Error("the first packet to a new destination was dropped")
			}
			for addr, size := range map[netip.Addr]int64{last.IPv4: 100e6, last.IPv6: 10e6} {
				s := startStream(t, first, last, addr, 0)
				s.await(size)
				s.finish()
			}

			status := first.Status()
			if links := linksTo(status, "n2"); len(status.Links) != 1 || len(links) != 1 || links[0].Lane != lane || links[0].Interface != "eth0" {
				t.Errorf("links = %+v, want one to n2 on eth0 in the %s lane", status.Links, lane)
			}
			if paths := pathsTo(status, "n6"); len(paths) != 1 || !slices.Equal(paths[0].Via, []string{"n2", "n3", "n4", "n5"}) {
				t.Errorf("paths to n6 = %+v", paths)
			}
			if output := first.Run(first.Command("ping", "n6")...); !strings.Contains(output, "n2") || !strings.Contains(output, "ms") {
				t.Errorf("overlayd ping shows neither the path nor its round trip:\n%s", output)
			}
			for _, n := range nodes {
				if code := n.Daemon.Stop(); code != 0 || strings.Contains(n.Run("ip", "address"), n.IPv4.String()) {
					t.Errorf("%s left with status %d, or left its address behind", n.Name, code)
				}
			}
		})
	}
}

func TestNodeToldOfOnePeerLinksToAllThatItCanReach(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	router := l.Host("router") // so that no two hosts share a LAN
	router.Forward()
	var endpoint string
	for _, h := range l.Hosts("n1", "n2", "n3", "n4") {
		c := l.Connect(h, router, lab.Wire{})
		c.A.Route("default", c.B.Addr())
		if endpoint == "" {
			mesh.Add(h)
			endpoint = c.A.Endpoint()
		} else {
			mesh.Join(h, endpoint)
		}
	}
	addresses := map[netip.Addr]bool{}
	for _, n := range mesh.Nodes {
		addresses[n.IPv4], addresses[n.IPv6] = true, true
		n.AwaitStatus(2*soon, "one link to each of three members", func(s lab.Status) bool {
			for _, m := range s.Members {
				if !m.Reachable || len(linksTo(s, m.Name)) != 1 {
					return false
				}
			}
			return len(s.Members) == 3
		})
	}
	if len(addresses) != 8 {
		t.Errorf("four nodes have the addresses %v", addresses)
	}
}

func TestConnectionSurvivesTheDeathOfItsRelay(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", relayed(0, 4*ms), relayed(0, 10*ms))
	s := startStream(t, p.a, p.b, p.b.IPv4, 50*ms)
	p.mesh.Node(p.Relays[p.Busiest()]).Daemon.Kill()
	s.flows("after the kill")
	s.finish()
}

func TestRestartsWithTheSignerOff(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	nodes := line(l, mesh, "signer", "a", "relay", "b")
	a, b := nodes[1], nodes[3]
	awaitTalk(t, a, b)
	nodes[0].Daemon.Stop()

	for _, restarted := range [][]*lab.Node{nodes[3:], nodes[2:3], nodes[1:]} {
		for _, n := range restarted {
			n.Daemon.Kill()
		}
		start := time.Now()
		for _, n := range restarted {
			n.Flags = nil // it must remember its peers
			n.Up()
		}
		// The pings go to the addresses from before.
		awaitTalk(t, a, b)
		awaitTalk(t, b, a)
		t.Logf("%d restarted, from %s on: back after %v", len(restarted), restarted[0].Name, time.Since(start))
		if !a.Reaches(b.IPv6) {
			t.Error("the IPv6 address is not back")
		}
	}
}

func TestUserspaceNodeRelaysAndAnswersWithoutPrivilege(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	site := l.Paths(lab.Path{Relayed: true})
	a, relay := mesh.Add(site.All...).Node(site.A), mesh.Node(site.Relays[0])
	relay.Daemon.Stop()
	relay.Daemon = relay.Start("overlayd", unprivileged(relay.Command("up", "--userspace"))...)
	awaitTalk(t, a, relay)
	awaitTalk(t, a, mesh.Node(site.B))
}

// unprivileged returns a command that runs with none of root's capabilities.
func unprivileged(command []string) []string {
	return append([]string{"setpriv", "--bounding-set=-all", "--inh-caps=-all"}, command...)
}

func TestEveryProtocolReroutes(t *testing.T) {
	t.Parallel()
	for protocol, limit := range map[string]time.Duration{
		"adaptive": briefPause, "loopfree": soon, "fcdr": soon, "antnet": soon, "exzrp": soon, "fsr": 3 * soon,
	} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "--protocol "+protocol, relayed(0, 8*ms), relayed(0, 20*ms))
			if got := p.a.Status().Protocol; got != protocol {
				t.Errorf("the status names %q", got)
			}
			ping := startPing(p.a, p.b)
			p.FarLegs[p.Busiest()].Silence()
			expectRecovery(t, ping, limit)
		})
	}
}
