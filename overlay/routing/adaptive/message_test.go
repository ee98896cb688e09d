package adaptive

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/nsa"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

func alone(tb testing.TB, self overlay.NodeID, members int) *protocol {
	p, err := New(routing.Config{Self: self, Keys: sim.Keys{Self: self, Members: members}, Rand: rand.New(rand.NewPCG(1, 1))})
	if err != nil {
		tb.Fatal(err)
	}
	return p.(*protocol)
}

var busyLink = routing.Link{ID: 1, Peer: 1, PeerLink: 1, RTT: time.Millisecond, Queue: 100 * time.Microsecond, Loss: 0.001, Capacity: 1e6, Load: 5e5}

// pair returns node 1, which has heard from node 2, and node 2.
func pair(tb testing.TB) (*protocol, *protocol) {
	a, b := alone(tb, 1, 3), alone(tb, 2, 3)
	a.LinkUp(0, routing.Link{ID: 1, Peer: 2, PeerLink: 1})
	b.LinkUp(0, busyLink)
	for _, m := range b.Advance(0).Messages {
		if err := a.Receive(0, 1, m.Data); err != nil {
			tb.Fatal(err)
		}
	}
	a.Advance(0)
	return a, b
}

func figuresMessage(signed wire.Signed) []byte {
	var b batches
	b.add(1, signed)
	return b.messages()[0].Data
}

func TestMessageBytes(t *testing.T) {
	first := (&report{origin: 2, boot: 5}).next([]routing.Link{busyLink}, sim.Keys{Self: 2})
	got := figuresMessage(first.signed)
	got = got[:len(got)-routing.SignatureSize]
	if want := "0102" + "01" + "4e" + "020501" + "01" + "01" + "9a08" + "01" + "64" + "f403" + "c0843d"; hex.EncodeToString(got) != want {
		t.Errorf("figures are %x, want %s", got, want)
	}
	a, _ := pair(t)
	a.forward(kindAnt, ant{to: 3, id: 9, fits: 1, ahead: []overlay.LinkID{7, 1}, back: []overlay.LinkID{4}})
	if got, want := hex.EncodeToString(a.outbox[0].Data), "0103"+"0309"+"e807"+"0107"+"0104"; got != want {
		t.Errorf("the ant is %s, want %s", got, want)
	}
}

func TestFiguresMustBeSignedByTheirOrigin(t *testing.T) {
	for signer, want := range map[overlay.NodeID]bool{2: true, 3: false} {
		a, b := pair(t)
		rep := b.figures.held[0].next(b.links.Links(), sim.Keys{Self: signer})
		if err := a.Receive(0, 1, figuresMessage(rep.signed)); err != nil {
			t.Fatal(err)
		}
		if _, got := a.figures.of(1, 1); got != want {
			t.Errorf("signed by %d: believed is %v", signer, got)
		}
	}
}

func TestLargestReportsFit(t *testing.T) {
	var links []routing.Link
	for k := range overlay.LinkID(maxFigures + 1) {
		links = append(links, routing.Link{ID: 60000 + k, RTT: time.Hour, Queue: time.Hour, Loss: 1, Capacity: 1e15, Load: 1e18})
	}
	rep := (&report{origin: 2}).next(links, sim.Keys{Self: 2})
	var b batches
	for range 20 {
		b.add(1, rep.signed)
	}
	a, _ := pair(t)
	for _, m := range b.messages() {
		if err := a.Receive(0, 1, m.Data); err != nil || len(rep.links) != maxFigures {
			t.Errorf("%d links in %d bytes: %v", len(rep.links), len(m.Data), err)
		}
	}
}

func TestAntsPathIsBounded(t *testing.T) {
	for links, valid := range map[int]bool{maxAntLinks - 1: true, maxAntLinks: false} {
		w := nsa.Begin(kindAnt)
		w.Raw([]byte{3, 9, 0})
		wire.WriteList(&w, []overlay.LinkID{1}, (*wire.Writer).Link)
		wire.WriteList(&w, slices.Repeat([]overlay.LinkID{60000}, links-1), (*wire.Writer).Link)
		a, _ := pair(t)
		if err := a.Receive(0, 1, w); (err == nil) != valid || (len(a.outbox) == 1) != valid {
			t.Errorf("%d links: %v, and %d sent on", links, err, len(a.outbox))
		}
	}
}

// Each input is tried as a message, and as the fields of a report that a hostile member signs.
func FuzzReceive(f *testing.F) {
	_, b := pair(f)
	f.Add(b.figures.held[0].signed.Fields())
	f.Add([]byte{1, kindAnt, 1, 9, 0, 0, 1, 1})
	f.Add([]byte{1, kindEcho, 2, 9, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		a, _ := pair(t)
		a.Want(0, routing.Demand{To: 2, Rate: 1e6})
		a.Advance(0)
		_ = a.Receive(0, 1, data) // Either answer will do.
		_ = a.Receive(0, 1, figuresMessage(wire.Sign(sim.Keys{Self: 2}, signedAs, data)))
		if len(a.outbox) > 1 {
			t.Errorf("one message caused %d", len(a.outbox))
		}
		a.Want(time.Second, routing.Demand{To: 2, Rate: 1e6})
		a.Advance(time.Second)
		a.Describe(overlay.NodeID.String)
	})
}
