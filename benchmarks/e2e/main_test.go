//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

const (
	ms = time.Millisecond
	// soon is the limit on what should take a second or three.
	soon = 10 * time.Second
	// briefPause is the limit on a pause that should be at most 300 ms.
	briefPause = 1500 * ms
)

var (
	buildDir string
	build    = sync.OnceValues(func() (string, error) {
		if binary := os.Getenv("OVERLAYD_E2E_BINARY"); binary != "" {
			return binary, nil
		}
		return lab.Build(lab.Overlayd, buildDir)
	})
)

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "overlayd-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	// Nodes look for systemd-resolved, and the machine's own bus is none of their business.
	_ = os.Setenv("DBUS_SYSTEM_BUS_ADDRESS", "unix:path="+filepath.Join(buildDir, "no-bus"))
	m.Run()
}

// newLab returns a lab, and a mesh in it whose nodes get the flags.
func newLab(t *testing.T, flags ...string) (*lab.Lab, *lab.Mesh) {
	t.Helper()
	l := lab.New(t)
	binary, err := build()
	if err != nil {
		t.Fatal(err)
	}
	if dir := os.Getenv("OVERLAYD_E2E_LOGS"); dir != "" {
		l.KeepLogs(filepath.Join(dir, t.Name()))
	}
	return l, l.Mesh(binary, flags...)
}

// A pair is two nodes that talk over the paths of a site.
type pair struct {
	*lab.Site
	mesh *lab.Mesh
	a, b *lab.Node
}

// newPair returns once every path has its links, and the ends talk. The flags are separated by spaces.
func newPair(t *testing.T, flags string, paths ...lab.Path) pair {
	t.Helper()
	l, mesh := newLab(t, strings.Fields(flags)...)
	site := l.Paths(paths...)
	mesh.Add(site.All...)
	return awaitPair(t, site, mesh)
}

func awaitPair(t *testing.T, site *lab.Site, mesh *lab.Mesh) pair {
	t.Helper()
	p := pair{site, mesh, mesh.Node(site.A), mesh.Node(site.B)}
	for _, n := range []*lab.Node{p.a, p.b} {
		n.AwaitStatus(soon, "a link on every path", func(s lab.Status) bool {
			return len(slices.DeleteFunc(s.Links, func(l lab.LinkStatus) bool { return !l.Up })) >= len(site.FarLegs)
		})
	}
	awaitTalk(t, p.a, p.b)
	return p
}

func direct(rate float64, rtt time.Duration) lab.Path {
	return lab.Path{Wire: lab.Wire{Rate: rate, RTT: rtt}}
}

func relayed(rate float64, rtt time.Duration) lab.Path {
	return lab.Path{Wire: lab.Wire{Rate: rate, RTT: rtt}, Relayed: true}
}

// load is one flow from a to b.
func (p pair) load(duration time.Duration) lab.Load {
	return lab.Load{From: p.A, FromAddr: p.a.IPv4, To: p.B, Duration: duration}
}

// startPing pings at 20 Hz. At 100 Hz ping spins between requests, and would starve the tests beside it.
func startPing(from, to *lab.Node) *lab.Pinger {
	return from.StartPing(to.IPv4, "-i", "0.05", "-l", "1")
}

// awaitTalk waits until a ping is answered, and returns how long that took.
func awaitTalk(t *testing.T, from, to *lab.Node) time.Duration {
	t.Helper()
	start := time.Now()
	if !lab.Eventually(soon, func() bool { return from.Reaches(to.IPv4) }) {
		t.Fatalf("%s does not reach %s after %v; its status is %+v", from.Name, to.Name, soon, from.Status())
	}
	return time.Since(start)
}

// expectRecovery stops a ping once it has come through a fault, and checks how long it paused.
func expectRecovery(t *testing.T, ping *lab.Pinger, limit time.Duration) lab.Pings {
	t.Helper()
	if ping.Resumes(limit) {
		time.Sleep(time.Second) // in case it falters again
	}
	pings := ping.Stop()
	t.Logf("paused for %v, and lost %d of %d", pings.LongestPause.Round(ms), pings.Lost, pings.Sent)
	if pings.LongestPause > limit {
		t.Errorf("the pause is over %v", limit)
	}
	return pings
}

// isDirect reports whether all traffic to a member goes straight there.
func isDirect(s lab.Status, member string) bool {
	paths := pathsTo(s, member)
	return len(paths) > 0 && !slices.ContainsFunc(paths, func(p lab.PathStatus) bool { return len(p.Via) > 0 && p.Share > 0 })
}
