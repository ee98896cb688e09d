//go:build linux

package e2e

import (
	"encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

var (
	killSeed   = flag.Uint64("kill-seed", 1, "chooses the moments and victims of TestKilled")
	killRounds = flag.Int("kill-rounds", 6, "how many members TestKilled admits, revokes and renews")
)

// A step is a file's being made or put in place. Joining takes at least joinSteps, at the joiner
// and the signer together. A revocation takes revokeSteps and a renewal renewSteps, at the signer and a member.
const joinSteps, revokeSteps, renewSteps = 14, 4, 6

// patience is for what must happen, where speed is not the point.
const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// interrupt begins something, and returns as soon as so many steps have been taken in the folders.
// A timer would seldom land in the middle of a write.
func interrupt(t *testing.T, steps int, begin func(), folders ...string) {
	t.Helper()
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	check(t, err)
	events := os.NewFile(uintptr(fd), "inotify")
	t.Cleanup(func() { events.Close() }) // not sooner, as it takes milliseconds
	for _, folder := range folders {
		_, err := unix.InotifyAddWatch(fd, folder, unix.IN_CREATE|unix.IN_MOVED_TO)
		check(t, err)
	}
	check(t, events.SetReadDeadline(time.Now().Add(patience)))
	begin()
	for buffer := make([]byte, 4096); steps > 0; {
		n, err := events.Read(buffer)
		check(t, err)
		for at := 0; at < n; steps-- {
			// An event ends with the length of the name that follows it.
			at += unix.SizeofInotifyEvent
			at += int(binary.NativeEndian.Uint32(buffer[at-4:]))
		}
	}
}

// keyOf is empty if the node has stored no key yet.
func keyOf(t *testing.T, n *lab.Node) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(n.State, "identity.json"))
	if os.IsNotExist(err) {
		return ""
	}
	var file struct {
		Data struct {
			Key string `json:"private_key"`
		}
	}
	if json.Unmarshal(text, &file) != nil || file.Data.Key == "" {
		t.Fatalf("the identity of %s is not whole: %v", n.Name, err)
	}
	return file.Data.Key
}

func kill(nodes []*lab.Node) {
	for _, n := range nodes {
		n.Daemon.Signal(unix.SIGKILL)
	}
	for _, n := range nodes {
		n.Daemon.Kill() // which waits
	}
}

// restart checks that each node comes back with the key and address that it had, if it had any.
func restart(t *testing.T, nodes []*lab.Node) {
	t.Helper()
	var keys []string
	for _, n := range nodes {
		keys = append(keys, keyOf(t, n))
		n.Up()
	}
	for i, n := range nodes {
		address := n.IPv4
		if n.AwaitAddresses(); keys[i] != "" && keyOf(t, n) != keys[i] || address.IsValid() && n.IPv4 != address {
			t.Fatalf("%s came back with another key or address", n.Name)
		}
	}
}

func addressOf(s lab.Status, member string) netip.Addr {
	if i := slices.IndexFunc(s.Members, func(m lab.Member) bool { return m.Name == member }); i >= 0 {
		return s.Members[i].Addresses[0]
	}
	return netip.Addr{}
}

func TestKilledWhileJoiningOrRevoking(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	site := l.Star(2, lab.Wire{})
	mesh.Add(site.All[:2]...)
	signer, member := mesh.Nodes[0], mesh.Nodes[1]
	chance := rand.New(rand.NewPCG(*killSeed, 0))
	choose := func(what string, steps int, choices ...[]*lab.Node) (int, []*lab.Node) {
		step, victims := 1+chance.IntN(steps), choices[chance.IntN(len(choices))]
		for _, n := range victims {
			t.Logf("-kill-seed %d: %s is killed at step %d of %s", *killSeed, n.Name, step, what)
		}
		return step, victims
	}
	for round := range *killRounds {
		name, joiner := fmt.Sprint("joiner", round), mesh.Prepare(site.All[2])
		joiner.State = l.Path(name)
		joiner.Flags = []string{"--name", name, "--join", mesh.Invite("--endpoint", joiner.Neighbours()[0].Far.Endpoint())}
		check(t, os.Mkdir(joiner.State, 0o700))
		// A joiner that outlived its signer would spend 15 s waiting for its answer.
		step, victims := choose("joining", joinSteps, []*lab.Node{joiner}, []*lab.Node{signer, joiner})
		interrupt(t, step, func() { joiner.Up() }, joiner.State, signer.State, filepath.Join(signer.State, "invites"))
		kill(victims)
		restart(t, victims)
		joiner.AwaitAddresses()
		l.Await(patience, name+" to reach a member", func() bool { return joiner.Reaches(member.IPv4) })
		if s := signer.Status(); len(s.Members) != 2 || addressOf(s, name) != joiner.IPv4 {
			t.Fatalf("%s is at %v, and the signer has %+v", name, joiner.IPv4, s.Members)
		}

		var command *lab.Process
		step, victims = choose("revocation", revokeSteps, []*lab.Node{signer}, []*lab.Node{member}, mesh.Nodes)
		interrupt(t, step, func() { command = signer.Start("revoke", signer.Command("revoke", name)...) }, signer.State, member.State)
		kill(victims)
		// With no node running the command takes the folder's lock itself.
		l.Await(patience, "revoke to end", func() bool { return command.Ended(0) })
		restart(t, victims)
		// Only a command that has failed may need repeating.
		if command.Stop() != 0 {
			t.Logf("revoke said %q, and then %+v", command.Output(), signer.Try(signer.Command("revoke", name)...))
		}
		for _, n := range mesh.Nodes {
			n.AwaitStatus(patience, "the revocation", func(s lab.Status) bool { return len(s.Members) == 1 && len(linksTo(s, name)) == 0 })
		}
		joiner.Daemon.Kill()
	}
	l.Await(patience, "the members to talk", func() bool { return member.Reaches(signer.IPv4) })
}

// The folders in testdata/expired are as version 1 wrote them, with certificates from 2020.
func TestKilledWhileRenewing(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	site := l.Star(2, lab.Wire{})
	chance := rand.New(rand.NewPCG(*killSeed, 1))
	for round := range *killRounds {
		signer, member := mesh.Prepare(site.All[0]), mesh.Prepare(site.All[1])
		for name, n := range map[string]*lab.Node{"signer": signer, "member": member} {
			n.State = l.Path(fmt.Sprint(name, round))
			check(t, os.CopyFS(n.State, os.DirFS(filepath.Join("testdata", "expired", name))))
		}
		member.Flags = []string{"--peer", member.Neighbours()[0].Far.Endpoint()}
		both, key := []*lab.Node{signer, member}, keyOf(t, member)
		step, victims := 1+chance.IntN(renewSteps), [][]*lab.Node{{member}, both}[chance.IntN(2)]
		t.Logf("-kill-seed %d: %d killed at step %d", *killSeed, len(victims), step)
		signer.Up()
		signer.AwaitAddresses()
		interrupt(t, step, func() { member.Up() }, signer.State, member.State)
		kill(victims)
		restart(t, victims)
		// No link comes up on an expired certificate.
		l.Await(patience, "the members to talk", func() bool { return member.Reaches(signer.IPv4) })
		if s := signer.Status(); keyOf(t, member) != key || len(s.Members) != 1 || addressOf(s, "member") != member.IPv4 {
			t.Fatalf("the member is at %v, and the signer has %+v", member.IPv4, s.Members)
		}
		kill(both)
	}
}
