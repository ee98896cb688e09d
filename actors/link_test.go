package actors

import (
	"fmt"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
)

func TestALargeLedgerNeverFillsANewLinksBacklog(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, cables := m.line(2)
		signer, member := hosts[0], hosts[1]
		member.stop()
		l := signer.core.ledger
		var entries [][]byte
		const large = identity.MaxEntrySize - 1024
		for i := range 4 * congestedBytes / large {
			entries = append(entries, must(l.Identity().Endorse(identity.Statement{Kind: 200, Subject: fmt.Sprint(i), Body: make([]byte, large)})).Bytes())
		}
		must(l.Add(entries...))
		cables[0].Set(memnet.Wire{Delay: wire.Delay, Rate: 50e6})
		closed := signer.logged("link down")
		member.start()
		m.await(5*time.Second, "the ledger to arrive", func() bool {
			for _, p := range signer.core.ports.all() {
				if p.Backlog() > 2*congestedBytes {
					t.Fatalf("%d bytes are waiting on the link", p.Backlog())
				}
			}
			return member.core.ledger.Snapshot().Digest() == l.Snapshot().Digest()
		})
		member.awaitTalk(signer, 3*time.Second)
		if member.logged("link down") > 0 || signer.logged("link down") > closed+1 {
			t.Error("the link was closed on the way")
		}
	})
}

func TestARevocationOvertakesPacedNews(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		hosts[0].awaitTalk(hosts[2], 3*time.Second)
		l := hosts[0].core.ledger
		const absent = 1000
		for id := range overlay.NodeID(200) {
			member := identity.Member{ID: absent + id, Name: fmt.Sprint("absent", id), Key: identity.PublicKeyOf(identity.NewKey())}
			must(l.Add(must(l.Identity().Issue(member, time.Now())).Entry.Bytes()))
			time.Sleep(10 * time.Millisecond)
		}
		if hosts[2].core.ledger.Snapshot().Digest() == l.Snapshot().Digest() {
			t.Fatal("the news was not held back")
		}
		if err := l.Revoke(absent); err != nil {
			t.Fatal(err)
		}
		m.await(50*time.Millisecond, "the revocation", func() bool { return hosts[2].core.ledger.Snapshot().Revoked(absent) })
	})
}
