//go:build linux

package scenario

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/results"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
)

var (
	joining       = results.Metric{Name: "time to join", Unit: "s"}
	converging    = results.Metric{Name: "time to converge", Unit: "s"}
	recovering    = results.Metric{Name: "time to recover", Unit: "s"}
	slowestStatus = results.Metric{Name: "the signer's slowest status", Unit: "s"}
	linksMade     = results.Metric{Name: "links that came up at a node", Unit: "links"}
	mostLinks     = results.Metric{Name: "most links of a node", Unit: "links"}
)

// patience bounds each wait for a large mesh.
const patience = 3 * time.Minute

// A layout cables hosts together.
type layout struct {
	name, words string
	build       func(*lab.Lab) func(*lab.Host) *lab.Cable
}

var (
	routed = layout{"scale", "round one router", func(l *lab.Lab) func(*lab.Host) *lab.Cable {
		router := l.Host("router")
		router.Forward()
		return func(h *lab.Host) *lab.Cable {
			cable := l.Connect(h, router, lab.Wire{})
			cable.A.Route("default", cable.B.Addr())
			return cable
		}
	}}
	switched = layout{"lan", "on one LAN", func(l *lab.Lab) func(*lab.Host) *lab.Cable {
		lan := l.LAN("switch", "10.200.0.0/16")
		return func(h *lab.Host) *lab.Cable { return lan.Attach(lab.Port{Host: h}, lab.Wire{}) }
	}}
)

// scale returns the scenario of a mesh with so many members.
func scale(layout layout, members int) Scenario {
	return Scenario{
		Name: fmt.Sprint(layout.name, members),
		Method: fmt.Sprintf("%d hosts %s start together, and join through the first, which is asked for its status twice a second meanwhile. "+
			"They have converged, or recovered once every tenth is killed, when each lists just the living as reachable and pings one far from it; the times include asking "+
			"each in turn. Idle figures are means for a node, from a minute after converging.", members, layout.words),
		Systems: []string{system.Overlayd}, Rounds: 1, duration: 2 * time.Minute,
		measure: func(t *trial) { measureScale(t, layout, members) },
	}
}

func measureScale(t *trial, layout layout, members int) {
	l := t.newLab()
	attach := layout.build(l)
	cables := make([]*lab.Cable, members)
	hosts := make([]*lab.Host, members)
	for i := range cables {
		hosts[i] = l.Host(fmt.Sprint("n", i+1))
		cables[i] = attach(hosts[i])
	}

	mesh := t.system.Deploy(t, &lab.Site{Lab: l, All: hosts[:1]}).Mesh
	start, slowest := time.Now(), watchStatus(mesh.Nodes[0])
	defer slowest()
	joiners := mesh.StartAll(hosts[1:], cables[0].A.Endpoint())
	for _, n := range joiners {
		l.Await(patience, n.Name+" to join", func() bool { return strings.Contains(n.Daemon.Output(), "node is up") })
	}
	joined := time.Now()
	t.record(joining, joined.Sub(start).Seconds())
	mesh.Enrol(joiners...)
	converge(l, mesh.Nodes)
	t.record(converging, time.Since(joined).Seconds())
	t.record(slowestStatus, slowest().Seconds())

	var daemons []*lab.Process
	for _, n := range mesh.Nodes {
		daemons = append(daemons, n.Daemon)
	}
	t.rest(min(time.Minute, t.duration), cables, daemons)

	links, made := 0, 0
	for _, n := range mesh.Nodes {
		links = max(links, len(n.Status().Links))
		made += strings.Count(n.Daemon.Output(), "link up")
	}
	t.record(linksMade, float64(made)/float64(members))
	t.record(mostLinks, float64(links))

	var living []*lab.Node
	for i, n := range mesh.Nodes {
		if i%10 == 0 { // the signer too
			n.Daemon.Kill()
		} else {
			living = append(living, n)
		}
	}
	t.record(recovering, converge(l, living).Seconds())
}

// watchStatus runs "overlayd status" on a node again and again. The result ends that, and returns the longest that it took.
func watchStatus(n *lab.Node) func() time.Duration {
	stop, result := make(chan struct{}), make(chan time.Duration)
	go func() {
		for slowest := time.Duration(0); ; {
			asked := time.Now()
			if line := n.Command("status", "--json"); exec.CommandContext(context.Background(), line[0], line[1:]...).Run() != nil {
				slowest = patience
			}
			slowest = max(slowest, time.Since(asked))
			select {
			case <-stop:
				result <- slowest
				return
			case <-time.After(500 * time.Millisecond):
			}
		}
	}()
	return sync.OnceValue(func() time.Duration {
		close(stop)
		return <-result
	})
}

// converge returns how long it takes until each node has been seen to reach the others, and no more.
func converge(l *lab.Lab, nodes []*lab.Node) time.Duration {
	start := time.Now()
	for i, n := range nodes {
		far := nodes[(i+len(nodes)/2)%len(nodes)]
		l.Await(patience-time.Since(start), n.Name+" to reach "+far.Name, func() bool { return n.Reaches(far.IPv4) })
	}
	for _, n := range nodes {
		l.Await(patience-time.Since(start), n.Name+" to list just the living as reachable", func() bool { return reachable(n.Status()) == len(nodes)-1 })
	}
	return time.Since(start)
}

func reachable(s lab.Status) int {
	return len(slices.DeleteFunc(s.Members, func(m lab.Member) bool { return !m.Reachable }))
}
