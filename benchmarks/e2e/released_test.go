//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// releasedCommit is the oldest release, which every later one must work with.
const releasedCommit = "f9898b9"

var buildReleased = sync.OnceValues(func() (string, error) { return buildCommit(releasedCommit, buildDir) })

// buildCommit builds overlayd as it was at a commit of this repository.
func buildCommit(commit, dir string) (string, error) {
	runIn := func(dir, program string, args ...string) error {
		cmd := exec.Command(program, args...)
		cmd.Dir, cmd.Stderr = dir, os.Stderr
		return cmd.Run()
	}
	root, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return "", fmt.Errorf("commit %s can be built only in a git clone: %w", commit, err)
	}
	source := filepath.Join(dir, commit)
	archive := source + ".tar"
	if err := runIn(strings.TrimSpace(string(root)), "git", "archive", "--prefix", commit+"/", "--output", archive, commit); err != nil {
		return "", fmt.Errorf("reading commit %s, which a shallow clone may lack: %w", commit, err)
	}
	if err := runIn(dir, "tar", "-xf", archive); err != nil {
		return "", fmt.Errorf("unpacking commit %s: %w", commit, err)
	}
	return lab.BuildFrom(source, lab.Overlayd, source)
}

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

func TestAReleasedMeshIsUpgradedOneNodeAtATimeUnderTraffic(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	current := mesh.Binary
	mesh.Binary = released(t)
	hosts, lan := l.Hosts("hub", "a", "b", "gone"), l.LAN("lan", "192.168.1.0/24")
	var hubAt string
	for _, h := range hosts {
		hubAt = cmp.Or(hubAt, lan.Attach(lab.Port{Host: h}, lab.Wire{}).A.Endpoint())
	}
	mesh.Add(hosts[0]).JoinAll(hosts[1:], hubAt)
	hub, a, b, gone := mesh.Nodes[0], mesh.Nodes[1], mesh.Nodes[2], mesh.Nodes[3]
	open, closed := serveWeb(b.Host, b.IPv4), serveWeb(b.Host, b.IPv4)
	listener := b.Listen(b.IPv4)
	echoAt := listener.Addr().(*net.TCPAddr).AddrPort()
	hub.Run(hub.Command("grant", "a", "--tag", "admin")...)
	setRules(l, mesh, "from: any, to: any, allow: icmp", fmt.Sprintf("from: 'tag:admin', to: b, allow: [tcp/%d, tcp/%d]", portOf(open), echoAt.Port()))
	hub.Run(hub.Command("revoke", "gone")...)
	unspent, rules := mesh.Invite("--endpoint", hubAt), hub.Run(hub.Command("rules", "show")...)
	awaitTalk(t, a, b)

	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
		}
	}()
	session, err := a.Dial(t.Context(), "tcp", echoAt)
	if err != nil {
		t.Fatal(err)
	}
	defer session.Close()
	for i, n := range []*lab.Node{a, hub, b} {
		sent, got := bytes.Repeat([]byte{byte(i), 1, 2}, 1<<18), make([]byte, 3<<18)
		go func() {
			for part := range slices.Chunk(sent, len(sent)/64) {
				_, _ = session.Write(part)
				time.Sleep(20 * ms)
			}
		}()
		time.Sleep(300 * ms)
		addr := n.IPv4
		n.Daemon.Stop()
		n.Binary = current
		n.Up()
		n.AwaitAddresses()
		_ = session.SetReadDeadline(time.Now().Add(3 * soon))
		if _, err := io.ReadFull(session, got); err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("the session did not survive the upgrade of %s: %v", n.Name, err)
		}
		expectDownload(t, a.Host, open, a.IPv4)
		expectSilence(t, a.Host, closed)
		if n.IPv4 != addr || n.Run(n.Command("rules", "show")...) != rules || gone.Reaches(addr) {
			t.Errorf("%s has another address or other rules, or answers the revoked", n.Name)
		}
		if n != b && !strings.Contains(n.Run(n.Command("status")...), "older members") {
			t.Errorf("the status of %s does not say that there are older members", n.Name)
		}
	}
	for _, n := range []*lab.Node{a, hub, b} {
		n.AwaitStatus(soon, "no older member", func(s lab.Status) bool { return !s.Compatibility })
	}

	// The released binary can still join, with the invite from before, through a member that is no signer.
	late := mesh.Prepare(l.Host("late"))
	late.Up("--name", "late", "--join", unspent, "--peer", l.Connect(late.Host, a.Host, lab.Wire{}).B.Endpoint())
	late.AwaitAddresses()
	awaitTalk(t, late, b)
}

func TestAMeshOfNewAndReleasedNodesDiscoversRoamsAndHeals(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t, "--no-discovery")
	router, binaries := l.Host("router"), []string{released(t), mesh.Binary}
	router.Forward()
	plugIn := func(h *lab.Host) *lab.Cable {
		cable := l.Connect(h, router, lab.Wire{})
		cable.A.Route("default", cable.B.Addr())
		return cable
	}
	var cables []*lab.Cable
	for i, h := range l.Hosts("old1", "new1", "old2", "new2") {
		cables, mesh.Binary = append(cables, plugIn(h)), binaries[i%2]
		if i == 0 {
			mesh.Add(h)
		} else {
			mesh.Join(h, cables[i-1].A.Endpoint())
		}
	}
	awaitFullMesh := func() {
		t.Helper()
		for i, n := range mesh.Nodes {
			n.AwaitStatus(3*soon, "a link to where each other member is now", func(s lab.Status) bool {
				return !slices.ContainsFunc(cables, func(c *lab.Cable) bool {
					return c != cables[i] && !slices.ContainsFunc(s.Links, func(link lab.LinkStatus) bool {
						return link.Up && strings.HasPrefix(fmt.Sprint(link.Remote), c.A.Addr().String()+":")
					})
				})
			})
			awaitTalk(t, n, mesh.Nodes[(i+1)%len(mesh.Nodes)])
		}
	}
	awaitFullMesh()

	for _, i := range []int{2, 3} {
		cables[i].Remove()
		cables[i] = plugIn(mesh.Nodes[i].Host)
		awaitFullMesh()
	}

	cables[2].Unplug()
	hasState := func(name, state string) func(lab.Status) bool {
		return func(s lab.Status) bool {
			return slices.ContainsFunc(s.Members, func(m lab.Member) bool { return m.Name == name && m.State == state })
		}
	}
	mesh.Nodes[1].AwaitStatus(time.Minute, "old2 as lost", hasState("old2", "lost"))
	cables[2].Remove()
	cables[2] = plugIn(mesh.Nodes[2].Host)
	awaitFullMesh()
	mesh.Nodes[1].AwaitStatus(soon, "old2 as online", hasState("old2", "online"))
}

func TestAStopIsHeardThroughAReleasedNode(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	hosts, current := l.Hosts("a", "old", "b"), mesh.Binary
	l.Connect(hosts[0], hosts[1], lab.Wire{})
	l.Connect(hosts[1], hosts[2], lab.Wire{})
	for i, binary := range []string{current, released(t), current} {
		mesh.Binary = binary
		mesh.Add(hosts[i])
	}
	a, b := mesh.Nodes[0], mesh.Nodes[2]
	awaitState := func(state string) {
		t.Helper()
		b.AwaitStatus(soon, "a as "+state, func(s lab.Status) bool { return len(s.Members) == 2 && s.Members[0].State == state })
	}
	awaitTalk(t, a, b)
	a.Daemon.Stop()
	awaitState("stopped")
	if status := b.Run(b.Command("status")...); !strings.Contains(status, "stopped since") {
		t.Errorf("status does not say since when:\n%s", status)
	}
	a.Up()
	awaitState("online")
	awaitTalk(t, b, a)
}
