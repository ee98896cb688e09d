package exzrp

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const members = 1000

type encoder interface{ encode() []byte }

// through is a source route on which each link's id is that of the node at its far end.
func through(from overlay.NodeID, nodes ...overlay.NodeID) sourceroute.Route {
	t := sourceroute.Route{From: from, Hops: []sourceroute.Hop{}}
	for _, to := range nodes {
		t = t.Then(sourceroute.Hop{To: to, Links: []sourceroute.Link{{Out: overlay.LinkID(to), Back: overlay.LinkID(t.Last()), Cost: 250}}})
	}
	return t
}

func node(tb testing.TB, self overlay.NodeID, peers ...overlay.NodeID) *protocol {
	p, err := New(routing.Config{Self: self, Rand: rand.New(rand.NewPCG(1, 1)), Keys: sim.Keys{Self: self, Members: members}})
	if err != nil {
		tb.Fatal(err)
	}
	for _, peer := range peers {
		p.LinkUp(0, routing.Link{ID: overlay.LinkID(peer), Peer: peer, PeerLink: overlay.LinkID(self)})
	}
	return p.(*protocol)
}

// relay is node 2 of a line of four, once it has heard from its neighbours.
func relay(tb testing.TB) *protocol {
	p := node(tb, 2, 1, 3)
	for _, peer := range []*protocol{node(tb, 1, 2), node(tb, 3, 2, 4)} {
		for _, m := range peer.Advance(0).Messages {
			p.hear(tb, overlay.LinkID(peer.Self), m.Data)
		}
	}
	p.Advance(0)
	return p
}

func (p *protocol) hear(tb testing.TB, link overlay.LinkID, data []byte) {
	if err := p.Receive(0, link, data); err != nil {
		tb.Fatal(err)
	}
}

var (
	anAsk  = ask{search.Request{Source: 1, Target: 4, ID: 300, Signature: bytes.Repeat([]byte{0xee}, 64)}, through(1, 2)}
	askHex = "01 04 ac02 00 00 00 00 00 00" + strings.Repeat("ee", 64) + "01 01 02 01 0201fa0100"
	golden = []struct {
		message encoder
		hex     string
	}{
		{hello{boot: 9, serial: 1, leaf: true, reach: 1}, "0101 09 01 01 01 00 00"},
		{hello{9, 2, false, 3, 7, zone{5, 6, successor, 3, 1, backups{2, 4}}}, "0101 09 02 00 03 07 05 06 01 03 01 020204"},
		{anAsk, "0103" + askHex},
		{border{anAsk, 1, []way{nil, {3}}}, "0104" + askHex + "01 02 00 0103"},
		{steer{anAsk, way{3, 4}}, "0105" + askHex + "020304"},
		{answer{overlay.Bulk, search.Avoid{7}, way{1}, through(1, 2, 3)}, "0106 02 0107 0101 01 02 02 01 0201fa0100 03 01 0302fa0100"},
		{watchPath{overlay.Critical, through(1, 2, 3)}, "0107 03 01 02 02 01 0201fa0100 03 01 0302fa0100"},
		{change{4, way{1}, 4, through(3)}, "0108 04 0101 04 03 00"},
	}
)

func TestGoldenBytes(t *testing.T) {
	for _, g := range golden {
		data := g.message.encode()
		simtest.Expect(t, "bytes", hex.EncodeToString(data), strings.ReplaceAll(g.hex, " ", ""))
		if got, err := decode(data); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s decodes to %+v, %v", g.hex, got, err)
		}
		if _, err := decode(append(data, 0)); err == nil {
			t.Errorf("%s is accepted with a byte too many", g.hex)
		}
	}
	p := relay(t)
	data := encodeStates(p.table.Map, []linkmap.Index{linkmap.Self})[0]
	simtest.Expect(t, "start of STATES, to its first record's origin", hex.EncodeToString(data[:5]), "0102015702")
}

func TestUnknownKindIsSkippedAndUnknownVersionRefused(t *testing.T) {
	simtest.Expect(t, "error for an unknown kind", relay(t).Receive(0, 1, []byte{version, 99, 1}), nil)
	simtest.Expect(t, "an unknown version is refused", relay(t).Receive(0, 1, []byte{version + 1, byte(kindStates), 0}) != nil, true)
}

// credulous believes every signature, so that the fuzzer gets past them.
type credulous struct{ routing.Keys }

func (credulous) Verify(overlay.NodeID, []byte, []byte) bool { return true }

func FuzzReceive(f *testing.F) {
	states := encodeStates(relay(f).table.Map, []linkmap.Index{0, 1, 2})[0]
	for _, a := range golden {
		f.Add(a.message.encode(), states)
		for _, b := range golden {
			f.Add(a.message.encode(), b.message.encode())
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		p := relay(t)
		p.gate = search.NewGate(credulous{})
		p.Want(0, routing.Demand{To: 4})
		p.learn(0, through(2, 3, 4))
		_ = p.Receive(0, 1, first)
		_ = p.Receive(0, 3, second)
		for _, now := range []routing.Time{0, time.Second, time.Minute} {
			for _, m := range p.Advance(now).Messages {
				if _, err := decode(m.Data); err != nil {
					t.Fatalf("the node sent %x: %v", m.Data, err)
				}
			}
		}
		p.Describe(overlay.NodeID.String)
	})
}

func TestFloodOfRequestsIsLimitedAndSparesOtherSources(t *testing.T) {
	p := relay(t)
	for id := range uint32(search.Burst + 1) {
		p.hear(t, 1, ask{search.Request{Source: 1, Target: 9, ID: id}.Sign(sim.Keys{Self: 1}), through(1, 2)}.encode())
	}
	simtest.Expect(t, "requests passed on", len(p.Advance(0).Messages), search.Burst)
	p.hear(t, 1, ask{search.Request{Source: 5, Target: 9}.Sign(sim.Keys{Self: 5}), through(5, 1, 2)}.encode())
	simtest.Expect(t, "another source's requests passed on", len(p.Advance(0).Messages), 1)
}

func TestWatchesAreBounded(t *testing.T) {
	p := relay(t)
	for i := range overlay.NodeID(maxWatches + 1) {
		p.hear(t, 1, watchPath{path: through(10+i/200, 1, 2, 3, 500+i%200)}.encode())
	}
	simtest.Expect(t, "watches", len(p.watches), maxWatches)
	simtest.Expect(t, "WATCH passed on", len(p.Advance(0).Messages), maxWatches+1)
}

func TestLargestMessagesFit(t *testing.T) {
	longest := slices.Repeat(way{1<<32 - 1}, radiusLimit)
	data := border{anAsk, 1, slices.Repeat([]way{longest}, maxWays)}.encode()
	_, err := decode(data)
	simtest.Expect(t, "the largest BORDER is accepted", err == nil && len(data) < routing.MaxMessageSize-8<<10, true)
	_, err = decode(border{anAsk, 1, make([]way, maxWays+1)}.encode())
	simtest.Expect(t, "one more way is refused", err != nil, true)

	messages := encodeStates(relay(t).table.Map, make([]linkmap.Index, 2000))
	total := 0
	for _, data := range messages {
		m, err := decode(data)
		if err != nil || len(data) > routing.MaxMessageSize {
			t.Fatalf("STATES of %d bytes: %v", len(data), err)
		}
		total += len(m.(states))
	}
	simtest.Expect(t, "link states", total, 2000)
}

func TestLateHelloIsIgnoredUnlessItsSenderRestarted(t *testing.T) {
	p := relay(t)
	for _, c := range []struct {
		hello hello
		reach int
	}{{hello{boot: 1, serial: 5, reach: 3}, 3}, {hello{boot: 1, serial: 4, reach: 2}, 3}, {hello{boot: 2, serial: 1, reach: 1}, 1}} {
		p.hear(t, 1, c.hello.encode())
		simtest.Expect(t, "reach", p.neighbours[1].reach, c.reach)
	}
}
