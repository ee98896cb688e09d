package actors

import (
	"bytes"
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/ops/signing"
	"github.com/overlayd/overlayd/internal/trust/identity"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// image is a state folder at one moment. Files are replaced in one step, so it is what kill -9 would leave then.
func (h *host) image() fstest.MapFS {
	files, dir := fstest.MapFS{}, os.DirFS(h.config.StateDir)
	for _, name := range slices.Concat(must(fs.Glob(dir, "*.json")), must(fs.Glob(dir, "*/*.json"))) {
		files[name] = &fstest.MapFile{Data: must(fs.ReadFile(dir, name))}
	}
	return files
}

func (h *host) restore(image fstest.MapFS) {
	check(h.mesh.t, os.RemoveAll(h.config.StateDir))
	check(h.mesh.t, os.CopyFS(h.config.StateDir, image))
}

// moments returns each state that the hosts' folders pass through together, from before an action until a while after it starts.
func (m *mesh) moments(action func()) (moments [][]fstest.MapFS) {
	same := func(a, b fstest.MapFS) bool {
		for name, file := range a {
			if b[name] == nil || !bytes.Equal(file.Data, b[name].Data) {
				return false
			}
		}
		return len(a) == len(b)
	}
	done := make(chan struct{})
	for step := range 400 {
		var images []fstest.MapFS
		for _, h := range m.hosts {
			images = append(images, h.image())
		}
		if step == 0 {
			go func() { defer close(done); action() }()
		}
		if step == 0 || !slices.EqualFunc(images, moments[len(moments)-1], same) {
			moments = append(moments, images)
		}
		time.Sleep(time.Duration(1+step/100*20) * time.Millisecond)
		synctest.Wait()
	}
	<-done
	if len(moments) < 3 {
		m.t.Fatalf("only %d moments were caught", len(moments))
	}
	return moments
}

// resume kills every node, and starts each again from its folder as it was at some moment.
func (m *mesh) resume(moment []fstest.MapFS) {
	for i, h := range m.hosts {
		h.kill()
		h.restore(moment[i])
	}
	for _, h := range m.hosts {
		h.start()
	}
}

func TestNodesKilledAtAnyMomentKeepTheirIdentities(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		signer, member, joiner := hosts[0], hosts[1], m.host()
		m.cable(member, joiner)
		joiner.config.Join = m.invite(joiner.config.Peers...)
		for _, moment := range m.moments(joiner.start) {
			m.resume(moment)
			joiner.awaitTalk(signer, time.Minute)
			if members := signer.core.ledger.Snapshot().Members(); len(members) != 3 {
				t.Errorf("joining made %d members", len(members))
			}
		}

		self := joiner.core.ledger.Own()
		for _, h := range m.hosts {
			h.stop()
		}
		time.Sleep(identity.Validity * 3 / 4)
		for _, moment := range m.moments(func() { signer.start(); member.start(); joiner.start() }) {
			m.resume(moment)
			m.await(time.Minute, "renewal", func() bool { return joiner.core.ledger.Own().RenewAt().After(time.Now()) })
			joiner.awaitTalk(signer, time.Minute)
			if now := joiner.core.ledger.Own(); now.ID != self.ID || now.Key != self.Key {
				t.Error("renewal changed the identity")
			}
		}

		for _, moment := range m.moments(func() { signer.revoke(joiner) })[1:] {
			m.resume(moment)
			member.awaitTalk(signer, time.Minute)
			if member.core.ledger.IsMember(self.ID) || joiner.talks(member) {
				t.Error("a revocation was forgotten")
			}
		}
	})
}

func (h *host) revoke(other *host) {
	l := must(signing.Ledger(h.config.StateDir))
	check(h.mesh.t, l.Revoke(other.core.self))
	must(h.reporter().Register(context.Background(), l.Snapshot().Since(0)))
}

func TestARunningNodeNeverReplacesADamagedFile(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		time.Sleep(5 * time.Second)
		for _, h := range hosts {
			h.stop()
			image := h.image()
			for _, name := range must(fs.Glob(image, "*.json")) {
				path, damaged := filepath.Join(h.config.StateDir, name), image[name].Data[:20]
				check(t, os.WriteFile(path, damaged, 0o600))
				err := h.tryStart(t.Context())
				time.Sleep(time.Minute)
				h.stop()
				if err != nil {
					wantError(t, err, path+" is damaged")
				} else if name != "allocation.json" && name != "stamp.json" && h.logged(name+" is damaged") != 1 { // those are read only for a joiner
					t.Errorf("%s was reported %d times", path, h.logged(name+" is damaged"))
				}
				if !bytes.Equal(must(os.ReadFile(path)), damaged) {
					t.Errorf("%s was replaced", path)
				}
				h.restore(image)
			}
			h.start()
		}
	})
}

func TestWhatCouldNotBeStoredIsStoredOnceItCanBe(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		h, revoked := hosts[1], hosts[2]
		time.Sleep(5 * time.Second)
		dir := h.config.StateDir
		if err := os.Rename(dir, dir+".away"); err != nil {
			t.Skipf("an open folder cannot be moved here: %v", err)
		}
		hosts[0].revoke(revoked)
		time.Sleep(5 * time.Minute)
		if !h.talks(hosts[0]) || h.core.ledger.IsMember(revoked.core.self) || h.logged("ledger.json") != 1 {
			t.Error("the node should carry on, honour the revocation, and complain once")
		}
		check(t, os.Rename(dir+".away", dir))
		m.await(2*storeRetry, "the problems are over", func() bool { return len(h.status().Problems) == 0 })
		if !must(signing.Ledger(dir)).Snapshot().Revoked(revoked.core.self) {
			t.Error("the revocation has not been stored")
		}
	})
}
