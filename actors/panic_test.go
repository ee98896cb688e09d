package actors

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
)

func crash[M any](ref *supervise.Ref[M]) { ref.Inspect(func(supervise.Actor[M]) { panic("injected") }) }

var crashes = map[string]func(*core){
	"node":      func(c *core) { crash(&c.root) },
	"router":    func(c *core) { crash(&c.router) },
	"roster":    func(c *core) { crash(&c.roster) },
	"registrar": func(c *core) { crash(&c.registrar) },
	"gateway":   func(c *core) { crash(&c.gateway) },
	"link": func(c *core) {
		if ports := c.ports.all(); len(ports) > 0 {
			crash(&ports[0].actor)
		}
	},
	"tunnel": func(c *core) {
		tell(&c.root, func(r *root) {
			for _, ref := range r.tunnels {
				crash(ref)
				return
			}
		})
	},
}

func TestAPanicInAnyActorIsSurvivedUnderTraffic(t *testing.T) {
	for _, protocol := range []string{"adaptive", "loopfree", "fcdr"} {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(4)
				from, relay, to := hosts[0], hosts[1], hosts[3]
				from.awaitTalk(to, 3*time.Second)
				from.awaitTalk(relay, 3*time.Second)
				links := relay.core.ports.all()
				for _, victim := range []*host{from, relay} {
					for _, kind := range []string{"tunnel", "link", "router", "roster", "registrar", "node"} {
						if lost := from.stream(to, 50, func() { crashes[kind](victim.core) }); lost > 0 {
							t.Errorf("a panic in the %s of %s lost %d packets", kind, victim.Name(), lost)
						}
						if victim.core.tree.Restarts()[kind] != 1 || victim.logged("actor="+kind+" panic=injected") != 1 {
							t.Errorf("%s of %s: restarts = %v", kind, victim.Name(), victim.core.tree.Restarts())
						}
					}
				}
				if links[0].closed() || links[1].closed() {
					t.Error("a link was closed")
				}

				// Once no old route is held, a newcomer needs every actor to have rebuilt its state.
				time.Sleep(holdTime)
				late := m.host()
				m.cable(to, late)
				late.start()
				late.awaitTalk(from, 3*time.Second)
				if from.status().Restarts != 6 || string(late.digest()) != string(from.digest()) {
					t.Errorf("%d restarts, or the directories differ", from.status().Restarts)
				}
			})
		})
	}
}

func TestAFloodAtARouterInBackoffIsHeldBack(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		hosts[0].awaitTalk(hosts[1], 3*time.Second)
		victim, release := hosts[1].core, make(chan struct{})
		tell(&victim.router, func(*router) { <-release })
		const flood = 2000
		for range flood {
			_ = hosts[0].core.ports.all()[0].Send(stream.KindRouting, []byte{0xff})
		}
		if lost := hosts[0].stream(hosts[1], 20, func() {}); lost > 0 {
			t.Errorf("%d packets were lost", lost)
		}
		if waiting := victim.router.Backlog(); waiting < supervise.PacedBacklog || waiting > 3*supervise.PacedBacklog {
			t.Errorf("%d messages wait for the router", waiting)
		}
		close(release)
		time.Sleep(time.Second)
		if victim.router.Backlog() > 0 || hosts[1].logged("WARN") > 1 {
			t.Errorf("%d messages still wait, and the log has %d warnings", victim.router.Backlog(), hosts[1].logged("WARN"))
		}
	})
}
