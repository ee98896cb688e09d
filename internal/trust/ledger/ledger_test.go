package ledger

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

var _ routing.Keys = Keys{}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func found() *Ledger {
	return New(must(identity.Found("hub", netip.MustParsePrefix(identity.DefaultRange), time.Now())))
}

// admit returns a new member's ledger. With ids, the member is a signer.
func admit(signer *Ledger, id overlay.NodeID, name string, ids ...overlay.NodeID) *Ledger {
	self := &identity.Identity{Key: identity.NewKey(), Grant: identity.Grant{Network: signer.self.Network}}
	member := identity.Member{ID: id, Name: name, Key: identity.PublicKeyOf(self.Key), Version: identity.MemberVersion}
	if len(ids) > 0 {
		member.IDs = identity.Range{First: ids[0], Last: ids[1]}
		self.Chain = must(signer.self.Delegate(member.Key, member.IDs))
	}
	self.Certificate = must(signer.self.Issue(member, time.Now()))
	must(signer.Add(self.Certificate.Entry.Bytes()))
	return New(self)
}

func copyTo(to, from *Ledger) { must(to.Add(from.Snapshot().Since(0)...)) }

func names(l *Ledger) string {
	var all []string
	for _, c := range l.Snapshot().Members() {
		all = append(all, c.Name)
	}
	return strings.Join(all, " ")
}

// handshake returns the server's verdict on the client.
func handshake(client, server *tls.Config) error {
	a, b := net.Pipe()
	defer b.Close()
	go func() {
		defer a.Close()
		_, _ = io.Copy(io.Discard, tls.Client(a, client))
	}()
	_ = b.SetDeadline(time.Now().Add(time.Minute))
	return tls.Server(b, server).Handshake()
}

func trusting(l *Ledger) *tls.Config { return identity.TLSConfig(l.ownWrapper, nil) }

func TestAnyOrderGivesTheSameLedger(t *testing.T) {
	hub := found()
	observer := admit(hub, 2, "observer")
	second := admit(hub, 3, "second", 100, 200)
	db := admit(hub, 4, "db").Own()
	admit(hub, 5, "gone")
	entries := hub.Snapshot().Since(0)
	if err := hub.Revoke(5); err != nil {
		t.Fatal(err)
	}
	entries = append(entries, hub.Snapshot().Since(5)...)
	entries = append(entries, must(hub.self.Renew(db, time.Now())).Entry.Bytes(), must(second.self.Renew(db, time.Now())).Entry.Bytes())
	for serial := range uint64(2) {
		entries = append(entries, must(hub.self.Endorse(identity.Statement{Kind: 200, Subject: "future", Serial: serial})).Bytes())
	}
	must(hub.Add(entries...))
	rapid.Check(t, func(t *rapid.T) {
		l := New(observer.self)
		must(l.Add(rapid.Permutation(entries).Draw(t, "order")...))
		if s := l.Snapshot(); s.Digest() != hub.Snapshot().Digest() || names(l) != "hub observer second db" || len(s.Since(0)) != 8 {
			t.Fatalf("members %q in %d entries", names(l), len(s.Since(0)))
		}
	})
}

func TestSnapshotsAndCursor(t *testing.T) {
	hub := found()
	before := hub.Snapshot()
	db := admit(hub, 2, "DB")
	<-before.Changed()
	if _, ok := before.ByName("db"); ok {
		t.Error("a published snapshot changed")
	}
	after := hub.Snapshot()
	if c, ok := after.ByName("db"); !ok || c.ID != 2 || len(after.Since(before.Cursor())) != 1 {
		t.Errorf("got %v, and %d new entries", c, len(after.Since(before.Cursor())))
	}
	if n := must(hub.Add(db.Own().Entry.Bytes())); n != 0 || hub.Snapshot() != after {
		t.Error("a known entry counted as news")
	}
}

func TestBadEntriesDoNotStopGoodOnes(t *testing.T) {
	hub := found()
	db := admit(hub, 2, "db")
	// A member's own signature under the founder's chain.
	forger := &identity.Identity{Key: db.self.Key, Grant: hub.self.Grant}
	forged := must(forger.Issue(identity.Member{ID: 9, Name: "evil"}, time.Now())).Entry.Bytes()
	n, err := db.Add(forged, []byte("junk"), admit(found(), 8, "stranger").Own().Entry.Bytes(), hub.Own().Entry.Bytes())
	if n != 1 || !errors.Is(err, identity.ErrForeign) || names(db) != "hub db" {
		t.Errorf("added %d (%v): %s", n, err, names(db))
	}
	if err := db.Revoke(1); !errors.Is(err, identity.ErrNotSigner) {
		t.Errorf("a member revoked: %v", err)
	}
}

func TestKeysAndRevocation(t *testing.T) {
	hub := found()
	db := admit(hub, 2, "db")
	keys, message := hub.Keys("routing"), []byte("link state")
	signature := db.Keys("routing").Sign(message)
	if !keys.Verify(2, message, signature) || keys.Verify(1, message, signature) || hub.Keys("record").Verify(2, message, signature) {
		t.Error("a signature must hold for its origin and purpose, and no other")
	}
	if err := errors.Join(handshake(db.TLS(), hub.TLS()), hub.Revoke(2)); err != nil {
		t.Fatal(err)
	}
	must(hub.Add(must(hub.self.Renew(db.Own(), time.Now())).Entry.Bytes()))
	if keys.Member(2) || keys.Verify(2, message, signature) || hub.Snapshot().Name(2) != "db" {
		t.Error("a later certificate undid the revocation")
	}
	if err := handshake(db.TLS(), hub.TLS()); !errors.Is(err, ErrRevoked) {
		t.Errorf("handshake: %v", err)
	}
}

func TestRevokingTheFounderKeepsItsMembersAndEndsItsPower(t *testing.T) {
	hub := found()
	second, asleep := admit(hub, 2, "second", 100, 200), admit(hub, 3, "asleep")
	copyTo(second, hub)
	if err := second.Revoke(1); err != nil {
		t.Fatal(err)
	}
	admit(second, 100, "later")
	// The thief admits a member and a signer, and fools a node that has not heard.
	planted := admit(hub, 4, "planted")
	viaSigner := admit(admit(hub, 5, "accomplice", 300, 400), 300, "indirect")
	copyTo(asleep, hub)
	copyTo(asleep, viaSigner)
	for _, l := range []*Ledger{planted, viaSigner, hub} {
		copyTo(second, l)
		if err := handshake(trusting(l), second.TLS()); !errors.Is(err, ErrRevoked) {
			t.Errorf("%s: %v", l.self, err)
		}
	}
	if err := handshake(asleep.TLS(), second.TLS()); err != nil {
		t.Errorf("a member with the founder's certificate: %v", err)
	}
	copyTo(asleep, second)
	if names(asleep) != "second asleep later" || asleep.Snapshot().Digest() != second.Snapshot().Digest() {
		t.Errorf("%q and %q", names(asleep), names(second))
	}
}

func TestHandshakeRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub := found()
		db := admit(hub, 2, "db")
		showing := func(c *identity.Certificate) *tls.Config {
			return identity.TLSConfig(func() (*tls.Certificate, error) { return identity.Wrap(identity.NewKey(), c) }, nil)
		}
		old := db.TLS()
		old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12
		time.Sleep(2 * identity.Validity)
		for want, client := range map[string]*tls.Config{
			"another network": trusting(found()), "without its key": showing(db.Own()), "no overlayd certificate": showing(nil),
			"unsupported versions": old, "db expired": trusting(db),
		} {
			if err := handshake(client, hub.TLS()); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
}

func TestTLSFollowsRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub := found()
		db := admit(hub, 2, "db")
		config := trusting(db)
		must(db.ownWrapper())
		time.Sleep(2 * identity.Validity)
		must(db.Add(must(hub.self.Renew(db.Own(), time.Now())).Entry.Bytes()))
		if err := handshake(config, hub.TLS()); err != nil {
			t.Error(err)
		}
	})
}

func TestFullLedgerStillRevokesAndRenews(t *testing.T) {
	for name, fill := range map[string]func(*Snapshot){
		"entries": func(s *Snapshot) { s.used[forMembers].entries = MaxEntries },
		"bytes":   func(s *Snapshot) { s.used[forMembers].bytes = MaxBytes },
	} {
		hub := found()
		db := admit(hub, 2, "db")
		fill(hub.Snapshot())
		if _, err := hub.Add(must(hub.self.Endorse(identity.Statement{Kind: 201})).Bytes()); !errors.Is(err, ErrFull) {
			t.Errorf("%s: %v", name, err)
		}
		if n, err := hub.Add(must(hub.self.Renew(db.Own(), time.Now())).Entry.Bytes()); n != 1 {
			t.Errorf("%s: renewal: %v", name, err)
		}
		if err := hub.Revoke(2); err != nil || !hub.Snapshot().Revoked(2) {
			t.Errorf("%s: revocation: %v", name, err)
		}
	}
}
