package actors

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func TestTheEndsOfALineTalkUnderEveryProtocol(t *testing.T) {
	for _, protocol := range protocols.Names() {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(5)
				first, last := hosts[0], hosts[4]
				limit := 3 * time.Second
				if protocol == "fsr" {
					limit = time.Minute // it waits for its timers by design
				}
				last.awaitTalk(first, limit)
				ping, err := first.reporter().Ping(t.Context(), "N4")
				if err != nil || ping.Paths[0].Via[0] != "n1" || ping.Paths[0].RTT < 16 || ping.Paths[0].RTT > 20 {
					t.Errorf("ping = %+v, %v; want 16 ms by n1", ping, err)
				}
				m.await(limit, "everyone is reachable", func() bool {
					return !slices.ContainsFunc(hosts[1:], func(h *host) bool { return !first.believesReachable(h) })
				})
				last.stop()
				m.await(2*time.Minute, "the stopped node is unreachable", func() bool { return !first.believesReachable(last) })
				if s := first.status(); len(s.Members) != 4 || len(s.Links) != 1 || len(s.Problems) > 0 || s.Restarts > 0 || s.Drops["control_refused"] > 0 {
					t.Errorf("status = %+v", s)
				}
			})
		})
	}
}

func TestTheFirstPacketsWaitForTheirTunnelWhenBothEndsStartAtOnce(t *testing.T) {
	simulate(t, Config{Lane: "quic"}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		time.Sleep(time.Second)
		hosts[0].send(hosts[2], 0, 1)
		hosts[2].send(hosts[0], 1, 2)
		if there, back := hosts[2].received(100*time.Millisecond), hosts[0].received(0); len(there) != 1 || len(back) != 1 {
			t.Errorf("received %v and %v", there, back)
		}
		if tunnels := hosts[1].core.plane.Peers(); len(tunnels) > 0 {
			t.Errorf("the relay has tunnels to %v", tunnels)
		}
	})
}

func TestRekeyingLosesNothing(t *testing.T) {
	simulate(t, Config{RekeyAfter: 500 * time.Millisecond}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		hosts[0].awaitTalk(hosts[2], 3*time.Second)
		if lost := hosts[0].stream(hosts[2], 300, func() {}); lost > 0 {
			t.Errorf("%d packets were lost", lost)
		}
	})
}

func TestANodeToldOfOnePeerLinksToEveryone(t *testing.T) {
	simulate(t, Config{}, func(_ *testing.T, m *mesh) {
		hosts := m.lan(5)
		m.await(2*time.Second, "a full mesh", func() bool {
			return !slices.ContainsFunc(hosts, func(h *host) bool { return len(h.status().Links) != 4 })
		})
	})
}

func TestOnlyPeersKeepsToThem(t *testing.T) {
	simulate(t, Config{OnlyPeers: true}, func(t *testing.T, m *mesh) {
		segment, a, b, c := m.net.Segment(), m.host(), m.host(), m.host()
		b.config.Peers = []string{endpoint(a.machine.Plug(segment, wire))}
		c.config.Peers = []string{endpoint(b.machine.Plug(segment, wire))}
		c.machine.Plug(segment, wire)
		for _, h := range m.hosts {
			h.start()
		}
		a.awaitTalk(c, 3*time.Second)
		if time.Sleep(time.Minute); a.linkedTo(c) {
			t.Error("the ends have a direct link")
		}
	})
}

func TestKilledNodesComeBackWithTheSignerOff(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts := m.lan(4)
		a, b := hosts[1], hosts[3]
		a.awaitTalk(b, 3*time.Second)
		time.Sleep(5 * time.Second)
		hosts[0].kill()
		addresses := b.Addresses()
		b.kill()
		b.start()
		a.awaitTalk(b, 3*time.Second)
		if !slices.Equal(addresses, b.Addresses()) {
			t.Errorf("the addresses changed from %v to %v", addresses, b.Addresses())
		}

		for _, h := range hosts[1:] {
			h.kill()
		}
		for _, h := range hosts[1:] {
			h.start()
		}
		a.awaitTalk(b, 3*time.Second)
	})
}

func TestAPartitionHealsAndBringsNews(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, cables := m.line(4)
		late := m.host()
		m.cable(hosts[0], late)
		hosts[0].awaitTalk(hosts[3], 3*time.Second)
		cables[1].Set(memnet.Wire{Silent: true})
		time.Sleep(2 * time.Hour) // long enough for memberlist to give the far side up
		late.start()
		if hosts[0].believesReachable(hosts[3]) {
			t.Error("the far side is still reachable")
		}
		cables[1].Set(wire)
		m.await(10*time.Minute, "the link is back", func() bool { return hosts[1].linkedTo(hosts[2]) })
		late.awaitTalk(hosts[3], 3*time.Second)
		m.await(3*time.Second, "the directories agree", func() bool { return slices.Equal(late.digest(), hosts[3].digest()) })
	})
}

func TestHostsBehindNATsGoDirect(t *testing.T) {
	simulate(t, Config{}, func(_ *testing.T, m *mesh) {
		internet, hub := m.net.Segment(), m.host()
		public := endpoint(hub.machine.Plug(internet, wire))
		hub.start()
		for range 2 {
			home, _ := m.net.BehindNAT(internet, false)
			h := m.host()
			h.machine.Plug(home, wire)
			h.config.Peers = []string{public}
			h.start()
		}
		a, b := m.hosts[1], m.hosts[2]
		a.awaitTalk(b, time.Second)
		m.await(4*time.Second, "a direct link", func() bool { return a.linkedTo(b) })
	})
}

func TestARevokedMemberIsCutOffEverywhere(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(4)
		thief := hosts[3]
		thief.awaitTalk(hosts[1], 3*time.Second)
		if err := hosts[0].core.ledger.Revoke(thief.core.self); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		if hosts[2].linkedTo(thief) || len(hosts[1].core.plane.Peers()) > 0 || thief.talks(hosts[1]) {
			t.Error("the revoked member still has a link or a tunnel")
		}
		if problems := strings.Join(thief.status().Problems, "\n"); !strings.Contains(problems, "this node has been revoked") {
			t.Errorf("its problems are %q", problems)
		}
		hosts[0].stop()
		hosts[1].stop()
		hosts[2].kill()
		hosts[2].start()
		if time.Sleep(time.Minute); hosts[2].linkedTo(thief) {
			t.Error("a restart undid the revocation")
		}
	})
}
