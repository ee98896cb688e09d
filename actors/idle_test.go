package actors

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func TestAnIdleStarIsQuiet(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, cables := m.cabled([2]int{0, 1}, [2]int{0, 2}, [2]int{0, 3}, [2]int{0, 4}, [2]int{0, 5})
		time.Sleep(30 * time.Minute)
		sent := func() int { return cables[0].A.Sent() + cables[0].B.Sent() }
		before, log := sent(), hosts[0].log.String()+hosts[1].log.String()
		const hours = 2
		time.Sleep(hours * time.Hour)
		perDay := float64(sent()-before) * 24 / hours / 1e6
		t.Logf("a leaf's cable carries %.2f MB a day", perDay)
		if perDay > 1.5 || log != hosts[0].log.String()+hosts[1].log.String() {
			t.Errorf("%.2f MB a day, or something was logged", perDay)
		}
	})
}

func TestJitterMakesAnIdleMeshAnnounceNextToNothing(t *testing.T) {
	for _, protocol := range []string{"adaptive", "fcdr", "exzrp"} {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts := m.lan(4)
				time.Sleep(time.Minute)
				for i, jitter := range []int{1, 5, 30, 150} { // from a LAN to a dozing radio
					hosts[i].port.Set(memnet.Wire{Delay: wire.Delay, Jitter: time.Duration(jitter) * time.Millisecond, Loss: 0.002})
				}
				sent := func() (messages uint64) {
					for _, h := range hosts {
						messages += h.core.routingSent.Read().Messages
					}
					return messages
				}
				before := sent()
				// No statistical test can rule out a false alarm. One, and taking it back, costs up to 60 messages.
				if time.Sleep(30 * time.Minute); sent()-before > 120 {
					t.Errorf("%d routing messages in half an hour", sent()-before)
				}
			})
		})
	}
}

func TestAnIdleOnDemandMeshAsksForNoRouteAndDoubtsNobody(t *testing.T) {
	for _, protocol := range []string{"fcdr", "exzrp"} {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(4)
				time.Sleep(time.Minute)
				digest := hosts[0].digest()
				var spies []*spy
				for _, h := range hosts {
					spies = append(spies, h.spy())
				}
				time.Sleep(time.Hour)
				for i, h := range hosts {
					if wants := spies[i].wants.Load(); wants > 0 || string(h.digest()) != string(digest) || len(h.core.plane.Peers()) > 0 {
						t.Errorf("%s wanted %d routes, or its directory changed, or it has a tunnel", h.Name(), wants)
					}
				}
				if !hosts[0].believesReachable(hosts[3]) || !hosts[0].talks(hosts[3]) || spies[0].wants.Load() == 0 {
					t.Error("the far end must be reachable, by a route that is asked for")
				}
			})
		})
	}
}
