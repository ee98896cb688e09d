package membership

import (
	"bytes"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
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
	c := NewChooser(newTestDirectory(1, Profile{}, 1))
	const oldest = 2
	for i := range maxAcquaintances + 1 {
		c.Choose(time.Unix(int64(i), 0), View{Linked: map[overlay.NodeID]bool{overlay.NodeID(oldest + i): true}})
		if c.knows(oldest) != (i < maxAcquaintances) || len(c.acquainted) != min(i+1, maxAcquaintances) {
			t.Fatalf("after %d neighbours it remembers %v", i+1, c.acquainted)
		}
	}
}

func TestPacketsPastTheLimitDoNotWait(t *testing.T) {
	g := &Gossip{carrier: newCarrier(new(pair).config(1))}
	defer g.carrier.cancel()
	for range maxWaitingPackets + 1 {
		g.Receive(verdict(suspectType, "1"))
	}
	if waiting := len(g.carrier.PacketCh()); waiting != maxWaitingPackets {
		t.Errorf("%d packets wait", waiting)
	}
}

func TestAnExchangePastTheLimitIsCutShort(t *testing.T) {
	for size, valid := range map[int]bool{maxStreamBytes: true, maxStreamBytes + 1: false} {
		synctest.Test(t, func(t *testing.T) {
			c := newCarrier(new(pair).config(1))
			defer c.cancel()
			state := size - len(exchangeHeader(0, int64(size)))
			sent := append(exchangeHeader(0, int64(state)), bytes.Repeat([]byte("x"), state)...)
			near, far := net.Pipe()
			go func() { _, _ = io.Copy(near, bytes.NewReader(sent)) }()
			if got, err := io.ReadAll(c.guard(far, new(atomic.Int64), func() {})); bytes.HasSuffix(got, sent[size-state:]) != valid {
				t.Errorf("of %d bytes, %d were read: %v", size, len(got), err)
			}
		})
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
