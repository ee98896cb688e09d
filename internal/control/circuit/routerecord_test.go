package circuit

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// Node 9 floods node 5 in node 1's name, by way of the relays that node 1 uses.
func TestAFloodInAnothersNameCostsThatMemberNothing(t *testing.T) {
	for name, invent := range map[string]func(i int) routeRecord{
		"as its own":     func(int) routeRecord { return routeRecord{} },
		"as passed on":   func(int) routeRecord { return routeRecord{1} },
		"from all sides": func(i int) routeRecord { return routeRecord{overlay.NodeID(10 + i)} },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				mesh := newMesh(t, [][2]overlay.NodeID{{1, 2}, {9, 2}, {2, 3}, {3, 4}, {4, 5}}...)
				for id := overlay.NodeID(1); id <= 3; id++ {
					mesh[id].via(5, overlay.LinkID(id+1))
				}
				older := mesh[1].dial(t, 5, 0)
				accepted := <-mesh[5].accepted
				for i := range routedBurst {
					e := envelope{service: Tunnel, hopLimit: 9, from: 1, to: 5, record: invent(i)}
					mesh[2].Receive(mesh[2].links[9], message{kind: kindOpen, label: uint32(2*i + 1), envelope: e}.encode())
				}
				synctest.Wait()
				if len(mesh[5].accepted) < maxCircuits/2 || mesh[3].Drops()["control_rate"] == 0 || mesh[2].Drops()["control_too_many"] == 0 {
					t.Fatalf("no limit was met: %d circuits; drops %v, %v", len(mesh[5].accepted), mesh[2].Drops(), mesh[3].Drops())
				}

				const each = 20
				for range each {
					for id := overlay.NodeID(1); id <= 4; id++ {
						_ = mesh[id].Send(5, Gossip, 0, nil)
					}
				}
				if synctest.Wait(); len(mesh[5].datagrams) != 4*each {
					t.Errorf("%d of the others' %d datagrams arrived", len(mesh[5].datagrams), 4*each)
				}
				_, _ = older.Write([]byte("hi"))
				_ = older.Close()
				if got, err := io.ReadAll(accepted); string(got) != "hi" || err != nil {
					t.Errorf("an older circuit carried %q: %v", got, err)
				}
			})
		})
	}
}

func TestALoneSourcesRationAndTheWholeBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r ration
		taken := func(from func(int) routeRecord) (n int) {
			time.Sleep(routedPeriod)
			for i := range 2 * routedBurst {
				if r.take(from(i)) {
					n++
				}
			}
			return n
		}
		var behind routeRecord
		for relays := range maxRouteRecord + 2 {
			want := routedBurst / min(relays+2, maxRouteRecord+1)
			if got := taken(func(int) routeRecord { return behind }); got < want-1 || got > want {
				t.Errorf("%d from behind %d relays, want %d", got, relays, want)
			}
			behind = behind.through(overlay.NodeID(relays + 1))
		}
		if got := taken(func(i int) routeRecord { return routeRecord{overlay.NodeID(i + 1)} }); got > routedBurst || got < routedBurst-8 {
			t.Errorf("%d from many sources", got)
		}
	})
}
