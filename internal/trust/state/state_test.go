package state

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture returns a copy of a signer's folder as version 1 wrote it. Every later version must read it.
func fixture(t *testing.T) *Folder {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	return At(dir)
}

func readAll(f *Folder) (string, error) {
	self, err := f.Identity()
	if err != nil {
		return "", err
	}
	l, err := f.Ledger(self)
	if err != nil {
		return "", err
	}
	peers, peersErr := f.Peers()
	listen, listenErr := f.Listen()
	allocation, _, freeErr := f.Allocation(self)
	free := allocation.Range
	invites, invitesErr := f.Invites()
	if err := errors.Join(peersErr, listenErr, freeErr, invitesErr); err != nil {
		return "", err
	}
	s := l.Snapshot()
	return fmt.Sprintln(self, self.IsSigner(), self.Network.IPv4, s.Name(2), s.Revoked(3), peers.Seeds, listen, free, invites[0].Tags), nil
}

func TestVersion1IsRead(t *testing.T) {
	if got, err := readAll(fixture(t)); got != "hub true 100.88.0.0/16 db true [192.0.2.1:4747] :4747 {4 65534} [web]\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAVersion1FounderFromACharterIsRead(t *testing.T) {
	if by, err := At("testdata/v1-founder").FoundBy(); !by.Equal(time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)) || err != nil {
		t.Errorf("got %v, %v", by, err)
	}
}

func TestDamageIsReportedAndLeftAlone(t *testing.T) {
	f := fixture(t)
	for _, path := range append(must(filepath.Glob(f.path("*.json"))), must(filepath.Glob(f.path("*/*.json")))...) {
		good := must(os.ReadFile(path))
		altered := bytes.Clone(good)
		altered[bytes.LastIndexAny(good, "0123456789")] ^= 1
		for _, bad := range [][]byte{{}, good[:len(good)/2], make([]byte, len(good)), altered, []byte("{}"), []byte("null")} {
			check(t, os.WriteFile(path, bad, 0o600))
			if _, err := readAll(f); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) {
				t.Errorf("%s as %.20q: %v", path, bad, err)
			}
			_, _ = f.Key()
			if f.SaveIdentity(&identity.Identity{}) == nil || !bytes.Equal(must(os.ReadFile(path)), bad) {
				t.Errorf("%s was replaced", path)
			}
		}
		check(t, os.WriteFile(path, good, 0o600))
	}
}

func TestNewerVersionIsRefused(t *testing.T) {
	f := At(t.TempDir())
	check(t, os.WriteFile(f.path(identityFile), []byte(`{"version": 2, "checksum": "of another type"}`), 0o600))
	if _, err := f.Key(); !strings.Contains(fmt.Sprint(err), "newer overlayd") {
		t.Errorf("got %v", err)
	}
}

func TestLockModesAndKey(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	f := must(Open(dir))
	if _, err := Open(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("second open: %v", err)
	}
	key := must(f.Key())
	if _, err := f.Identity(); !errors.Is(err, ErrNotMember) {
		t.Errorf("with only a key: %v", err)
	}
	check(t, os.WriteFile(f.path(tempPrefix+"1"), nil, 0o600))
	check(t, f.Close())
	f = must(Open(dir))
	defer f.Close()
	if !key.Equal(must(f.Key())) || len(must(os.ReadDir(dir))) != 2 {
		t.Error("the key changed, or a half-written file stayed")
	}
	for path, want := range map[string]fs.FileMode{dir: 0o700, f.path(identityFile): 0o600} {
		if got := must(os.Stat(path)).Mode().Perm(); got != want && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", path, got)
		}
	}
}

func TestInvites(t *testing.T) {
	f, now := At(t.TempDir()), time.Now()
	var ids []string
	for i, age := range []time.Duration{keepExpired + time.Hour, time.Hour, -time.Hour} {
		record := invite.Record{Hash: invite.Secret{byte(i)}.Hash(), Terms: invite.Terms{Expires: now.Add(-age)}}
		check(t, f.SaveInvite(record))
		ids = append(ids, record.ID())
	}
	check(t, f.PruneInvites(now))
	check(t, f.WithdrawInvite(ids[2]))
	if left := must(f.Invites()); len(left) != 1 || left[0].ID() != ids[1] {
		t.Errorf("left: %+v", left)
	}
	must(f.Key())
	for _, id := range []string{ids[2], "", "../identity"} {
		if err := f.WithdrawInvite(id); !errors.Is(err, ErrNoInvite) {
			t.Errorf("%q: %v", id, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/v1/peers.json")))
	f.Fuzz(func(t *testing.T, text []byte) {
		if _, err := decode[Peers]("peers.json", text); err != nil && !strings.HasPrefix(err.Error(), "peers.json ") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
