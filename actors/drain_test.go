package actors

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func timed(f func()) time.Duration {
	began := time.Now()
	f()
	return time.Since(began)
}

func TestTrafficLeavesADrainingRelay(t *testing.T) {
	for _, protocol := range protocols.Names() {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol, OnlyPeers: true}, func(t *testing.T, m *mesh) {
				// The short way from 0 to 3 is by 1 and 2, so the ends are not both the relay's neighbours.
				hosts, _ := m.cabled([2]int{0, 1}, [2]int{1, 2}, [2]int{2, 3})
				from, relay, to, spare := hosts[0], hosts[2], hosts[3], m.host()
				for _, end := range []*host{from, to} {
					c := m.net.Connect(end.machine, spare.machine, memnet.Wire{Delay: 10 * wire.Delay})
					spare.config.Peers = append(spare.config.Peers, endpoint(c.A))
				}
				spare.start()
				from.awaitTalk(to, time.Minute)
				time.Sleep(20 * time.Second)
				from.stream(to, 100, func() {})

				took := make(chan time.Duration, 1)
				lost := from.stream(to, 450, func() {
					go func() {
						took <- timed(relay.Drain)
						relay.kill()
					}()
				})
				if d := <-took; lost > 0 || d < drainLull || d >= drainLimit {
					t.Errorf("the drain took %v, and %d packets were lost", d, lost)
				}
			})
		})
	}
}

func TestDrainWaitsOnlyForTransitAndNotForEver(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		hosts[0].awaitTalk(hosts[2], 3*time.Second)
		took := make(chan time.Duration, 1)
		lost := hosts[0].stream(hosts[2], 400, func() {
			if d := timed(hosts[0].Drain); d != 0 {
				t.Errorf("a node that relays nothing took %v", d)
			}
			go func() { took <- timed(hosts[1].Drain) }()
		})
		if d := <-took; d != drainLimit || lost > 0 {
			t.Errorf("the only relay took %v, and lost %d packets meanwhile", d, lost)
		}
	})
}
