//go:build linux

package e2e

import (
	"sync"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// releasedCommit is the oldest release, which every later one must work with.
const releasedCommit = "f9898b9"

var buildReleased = sync.OnceValues(func() (string, error) { return lab.BuildCommit(releasedCommit, buildDir) })

func released(t *testing.T) string {
	t.Helper()
	binary, err := buildReleased()
	if err != nil {
		t.Fatal(err)
	}
	return binary
}

func TestANewNodeAndAReleasedOneBondRepairAndFailOver(t *testing.T) {
	for name, releasedSends := range map[string]bool{"released to new": true, "new to released": false} {
		t.Run(name, func(t *testing.T) {
			l, mesh := newLab(t)
			site := l.Paths(direct(20, 10*ms), direct(20, 30*ms))
			sender, receiver := mesh.Binary, released(t)
			if releasedSends {
				sender, receiver = receiver, sender
			}
			mesh.Binary = sender
			mesh.Add(site.A)
			mesh.Binary = receiver
			mesh.Add(site.B)
			p := awaitPair(t, site, mesh)

			p.expectShares(t, p.load(4*time.Second), 0.2, 0.2)

			setLoss := func(loss float64) {
				for _, cable := range p.FarLegs {
					cable.Change(func(w *lab.Wire) { w.Loss = loss })
				}
			}
			setLoss(0.04)
			// The cables lose about 24 of them.
			if pings := p.a.Ping(p.b.IPv4, 300); pings.Lost > 6 || pings.Duplicates > 0 {
				t.Errorf("%d of 300 pings lost, and %d duplicates", pings.Lost, pings.Duplicates)
			}
			setLoss(0)

			ping := p.largePing()
			p.FarLegs[p.Busiest()].Silence()
			expectRecovery(t, ping, briefPause)
		})
	}
}
