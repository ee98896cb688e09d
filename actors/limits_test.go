package actors

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func TestCloneProbesPastTheLimitAreNotPassedOn(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		time.Sleep(5 * time.Second)
		// The middle host is told of each by the last, so only the first can hear of it.
		passedOn := func(first, count uint64) (n int) {
			tell(&hosts[1].core.roster, func(r *roster) {
				for i := range count {
					r.clones.receive(stream.CloneProbe{Member: hosts[2].core.self, Boot: first + i}, hosts[2].core.self)
				}
			})
			time.Sleep(probeMemory / 4)
			return ask(&hosts[0].core.roster, func(r *roster) int {
				defer clear(r.clones.seen)
				return len(r.clones.seen)
			})
		}
		if at, past := passedOn(1, maxProbes), passedOn(maxProbes+1, 1); at != maxProbes || past != 0 {
			t.Errorf("%d probes were passed on, and then %d more", at, past)
		}
		if time.Sleep(probeMemory); passedOn(maxProbes+1, 1) != 1 {
			t.Error("old probes left no room")
		}
	})
}

func TestAPeerHasThisNodePunchOnlySoOften(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		time.Sleep(5 * time.Second)
		peer := hosts[1].core
		request := append([]byte{punchRequest}, ask(&peer.roster, func(r *roster) []byte { return r.gossip.Directory.Own().Notice() })...)
		punchesAfter := func(wait time.Duration) bool {
			time.Sleep(wait)
			return ask(&hosts[0].core.roster, func(r *roster) bool {
				r.neighbours.punchAsked(request)
				return r.neighbours.punched[peer.self].Equal(time.Now())
			})
		}
		if first, early, due := punchesAfter(0), punchesAfter(punchInterval-1), punchesAfter(1); !first || early || !due {
			t.Errorf("punched at first: %v; just too soon: %v; when due: %v", first, early, due)
		}
	})
}

func TestCircuitsGiveWayOnceALinksBacklogIsPastTheLimit(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, cables := m.line(2)
		time.Sleep(5 * time.Second)
		link := circuitLink{hosts[0].core.ports.all()[0]}
		cables[0].Set(memnet.Wire{Silent: true})
		const unknownKind, size = 0xff, 1000
		send := func(size int) (grown int) {
			before := link.Backlog()
			check(t, link.Link.Send(unknownKind, make([]byte, size)))
			synctest.Wait()
			return link.Backlog() - before
		}
		for i := 0; link.Backlog() < congestedBytes-4*size && i < congestedBytes; i++ {
			send(size)
		}
		overhead := send(0)
		if send(congestedBytes - link.Backlog() - overhead); link.Backlog() != congestedBytes || link.Congested() {
			t.Errorf("with a backlog of %d, congested: %v", link.Backlog(), link.Congested())
		}
		if send(0); !link.Congested() {
			t.Error("the link is not congested past the limit")
		}
	})
}
