package actors

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func (h *host) sees(peer *host) admin.Member {
	members := h.status().Members
	if i := slices.IndexFunc(members, func(m admin.Member) bool { return m.Name == peer.config.Name }); i >= 0 {
		return members[i]
	}
	return admin.Member{}
}

// awaitState waits until each of the hosts has a peer in a state, since about the given time.
func (m *mesh) awaitState(limit time.Duration, hosts []*host, peer *host, state admin.MemberState, since time.Time, slack time.Duration) {
	m.t.Helper()
	m.await(limit, fmt.Sprintf("%s is %s", peer.config.Name, state), func() bool {
		return !slices.ContainsFunc(hosts, func(h *host) bool { return h.sees(peer).State != state || h.sees(peer).Since.IsZero() })
	})
	for _, h := range hosts {
		if got := h.sees(peer).Since; got.Sub(since).Abs() > slack {
			m.t.Errorf("%s has %s as %s since %v, want %v", h.config.Name, peer.config.Name, state, got, since)
		}
	}
}

func (h *host) ownRecord() membership.Record {
	return ask(&h.core.roster, func(r *roster) membership.Record { return r.gossip.Directory.Own() })
}

func forEachKindOfProtocol(t *testing.T, test func(*testing.T, *mesh)) {
	for _, protocol := range []string{"adaptive", "fcdr"} {
		t.Run(protocol, func(t *testing.T) { simulate(t, Config{Protocol: protocol}, test) })
	}
}

func TestEveryNodeKnowsWhoIsOffAndWhyAndSinceWhen(t *testing.T) {
	forEachKindOfProtocol(t, func(_ *testing.T, m *mesh) {
		began := time.Now()
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3}, [2]int{2, 4})
		near, stops, dies := hosts[:3], hosts[3], hosts[4]
		time.Sleep(time.Minute)
		m.awaitState(time.Second, near, stops, admin.Online, began, 3*time.Second)

		stopped := time.Now()
		stops.stop()
		m.expect(time.Since(stopped) < leaveTime/2, true, "a leave that is heard is quick")
		m.awaitState(time.Second, near, stops, admin.Stopped, stopped, time.Second)
		time.Sleep(time.Minute)
		died := time.Now()
		dies.kill()
		const idleLink = 40 * time.Second
		m.awaitState(time.Minute, near, dies, admin.Lost, died, idleLink)

		time.Sleep(time.Hour)
		late := m.host()
		m.cable(hosts[0], late)
		late.start()
		m.awaitState(time.Second, []*host{late}, stops, admin.Stopped, stopped, 2*time.Second)
		m.awaitState(time.Second, []*host{late}, dies, admin.Lost, died, idleLink)

		for _, h := range append(slices.Clone(near), late) {
			h.kill()
		}
		hosts[0].start()
		m.awaitState(time.Second, hosts[:1], stops, admin.Stopped, stopped, 2*time.Second)
		m.awaitState(time.Second, hosts[:1], dies, admin.Lost, died, idleLink)

		back := time.Now()
		for _, h := range hosts[1:] {
			h.start()
		}
		m.awaitState(5*time.Second, near, stops, admin.Online, back, 5*time.Second)
		m.awaitState(5*time.Second, near, dies, admin.Online, back, 5*time.Second)
	})
}

func TestThoseBeyondACutAreLostUntilItHeals(t *testing.T) {
	forEachKindOfProtocol(t, func(_ *testing.T, m *mesh) {
		hosts, cables := m.line(5)
		time.Sleep(time.Minute)
		cut := time.Now()
		cables[1].Set(memnet.Wire{Silent: true})
		m.awaitState(90*time.Second, hosts[:2], hosts[4], admin.Lost, cut, time.Minute)
		m.awaitState(90*time.Second, hosts[2:], hosts[0], admin.Lost, cut, time.Minute)
		m.expect(hosts[2].sees(hosts[4]).State == admin.Online, true, "one on the same side is online")
		healed := time.Now()
		cables[1].Set(wire)
		m.awaitState(10*time.Second, hosts[:2], hosts[4], admin.Online, healed, 10*time.Second)
		hosts[0].awaitTalk(hosts[4], 3*time.Second)
	})
}

func TestNobodyDialsOrQueuesForAMemberThatHasStopped(t *testing.T) {
	forEachKindOfProtocol(t, func(t *testing.T, m *mesh) {
		hosts := m.lan(4)
		from, gone := hosts[1], hosts[3]
		from.awaitTalk(gone, 3*time.Second)
		gone.stop()
		time.Sleep(10 * time.Second)
		var sent atomic.Int32
		for _, h := range hosts[:3] {
			h.port.Tap(func(d underlay.Datagram) {
				if d.Remote.Addr() == gone.port.Addr() {
					sent.Add(1)
				}
			})
		}
		wants := from.spy()
		from.send(gone, 0, 1)
		time.Sleep(4 * time.Minute)
		if dropped := from.status().Drops["offline"]; sent.Load() > 0 || dropped != 1 || wants.wants.Load() > 0 {
			t.Errorf("%d datagrams went to it, %d routes were wanted, and %d packets were dropped at once", sent.Load(), wants.wants.Load(), dropped)
		}
		gone.start()
		from.awaitTalk(gone, time.Second)
	})
}

// Neither can be dialled, so it is for them to find the hub again, though it is no seed and they are not alone.
func TestHostsBehindANATGoOnCallingAHubThatHasStopped(t *testing.T) {
	simulate(t, Config{}, func(_ *testing.T, m *mesh) {
		internet := m.net.Segment()
		home, _ := m.net.BehindNAT(internet, false)
		founder, hub, a, b := m.host(), m.host(), m.host(), m.host()
		seed := endpoint(founder.machine.Plug(internet, wire))
		hub.machine.Plug(internet, wire)
		a.machine.Plug(home, wire)
		b.machine.Plug(home, wire)
		founder.start()
		for _, h := range m.hosts[1:] {
			h.config.Join = m.invite(seed)
			h.start()
		}
		m.await(10*time.Second, "links", func() bool { return a.linkedTo(hub) && a.linkedTo(b) })
		founder.stop()
		hub.stop()
		time.Sleep(3 * time.Minute)
		hub.start()
		a.awaitTalk(hub, 10*time.Second)
	})
}

func TestForgedVerdictsNeverTakeAMemberOffline(t *testing.T) {
	forEachKindOfProtocol(t, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{1, 2}, [2]int{0, 3})
		from, victim, v := hosts[0], hosts[2], newVillain(hosts[3], hosts[:3])
		time.Sleep(10 * time.Second)
		first := victim.ownRecord()
		for range 600 {
			record := victim.ownRecord()
			record.Doubted = true
			stopped := record.Notice()
			stopped[14] |= 2
			dead := func(notice []byte) []byte {
				return append([]byte{5, 0x81, 0xa4, 'M', 'e', 't', 'a', 0xda, 0, byte(len(notice))}, notice...)
			}
			v.shout(stream.KindGossip, stream.EncodeLists([][]byte{dead(record.Notice()), dead(stopped)})[0])
			if time.Sleep(100 * time.Millisecond); from.sees(victim).State != admin.Online {
				t.Fatalf("the victim is %+v", from.sees(victim))
			}
		}
		// Its answers show that the lies arrived.
		if answers := victim.ownRecord().Sequence - first.Sequence; answers < 30 || answers > 61 {
			t.Errorf("the victim signed %d records in a minute", answers)
		}
		from.awaitTalk(victim, time.Second)
	})
}

func TestANodeThatWasCutOffCastsNoDoubtOnOthers(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, cables := m.line(4)
		laptop := hosts[3]
		time.Sleep(time.Minute)
		before, cut := hosts[0].ownRecord().Sequence, time.Now()
		cables[2].Set(memnet.Wire{Silent: true})
		m.awaitState(time.Minute, hosts[3:], hosts[0], admin.Lost, cut, 40*time.Second)
		time.Sleep(10 * time.Minute)
		cables[2].Set(wire)
		laptop.awaitTalk(hosts[0], 10*time.Second)
		if time.Sleep(time.Minute); hosts[0].ownRecord().Sequence != before || laptop.sees(hosts[0]).State != admin.Online {
			t.Errorf("the far end had to answer a doubt, or is %+v", laptop.sees(hosts[0]))
		}
	})
}

func TestNewEndpointsArriveByGossip(t *testing.T) {
	forEachKindOfProtocol(t, func(_ *testing.T, m *mesh) {
		hosts, _ := m.line(4)
		time.Sleep(time.Minute)
		m.net.Connect(hosts[0].machine, hosts[3].machine, wire)
		m.await(time.Second, "the ends use their new cable", func() bool { return hosts[0].linkedTo(hosts[3]) })
	})
}
