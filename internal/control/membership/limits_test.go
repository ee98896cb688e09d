package membership

import (
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

func TestARecordPastTheLimitIsRefused(t *testing.T) {
	for size, valid := range map[int]bool{MaxRecordSize: true, MaxRecordSize + 1: false} {
		notice := sign(testKeys(1), 1, 1, Profile{}).Notice()
		// Fields of a later version may fill it.
		for room := 1 + size - len(notice); room > 0; room = 1 + size - len(notice) {
			field := append([]byte{0xff, byte(min(room-2, 200))}, make([]byte, min(room-2, 200))...)
			notice = slices.Insert(notice, len(notice)-routing.SignatureSize, field...)
		}
		if _, err := parseNotice(notice); (err == nil) != valid {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestANeighbourPastTheLimitEndsTheMemoryOfTheOldest(t *testing.T) {
	c := NewChooser(&List{self: 1})
	const oldest = 2
	for i := range maxAcquaintances + 1 {
		c.Choose(time.Unix(int64(i), 0), View{Linked: map[overlay.NodeID]bool{overlay.NodeID(oldest + i): true}})
		if c.Knows(oldest) != (i < maxAcquaintances) || len(c.acquainted) != min(i+1, maxAcquaintances) {
			t.Fatalf("after %d neighbours it remembers %v", i+1, c.acquainted)
		}
	}
}

func TestOnlySoManySilentMembersAreTriedAsNeighbours(t *testing.T) {
	m := newModel(2*maxCandidates, 0)
	c, view := m.choosers[1], m.view(1)
	var tried []overlay.NodeID
	for i := range 2 * maxCandidates {
		tried, _ = c.candidates(time.Unix(0, 0).Add(time.Duration(i)*time.Minute), view, c.ranking(view))
	}
	if len(tried) != maxCandidates {
		t.Errorf("%d members are tried", len(tried))
	}
}
