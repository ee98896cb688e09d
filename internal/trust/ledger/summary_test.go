package ledger

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

func TestSummariesFindWhatIsMissing(t *testing.T) {
	hub := found()
	var entries [][]byte
	for i := range 300 {
		entries = append(entries, must(hub.self.Endorse(identity.Statement{Kind: 200, Subject: fmt.Sprint(i / 2), Serial: uint64(i)})).Bytes())
	}
	common := New(hub.self)
	must(common.Add(entries[20:]...))
	rapid.Check(t, func(t *rapid.T) {
		var pair [2]*Ledger
		for i := range pair {
			pair[i] = New(hub.self)
			pair[i].current.Store(common.Snapshot().clone())
			must(pair[i].Add(rapid.SliceOfN(rapid.SampledFrom(entries[:20]), 0, 3).Draw(t, "own")...))
		}
		a, b := pair[0].Snapshot(), pair[1].Snapshot()
		toB, toA := a.Missing(b.Summary()), b.Missing(a.Summary())
		must(pair[1].Add(toB...))
		must(pair[0].Add(toA...))
		if pair[0].Snapshot().Digest() != pair[1].Snapshot().Digest() {
			t.Fatal("the ledgers still differ")
		}
		if sent := len(toA) + len(toB); sent > len(a.entries) || (sent == 0) != (a.Digest() == b.Digest()) {
			t.Fatalf("%d entries were sent, where each ledger has %d", sent, len(a.entries))
		}
	})
}
