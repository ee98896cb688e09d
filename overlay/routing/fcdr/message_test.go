package fcdr

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

const members = 1000

// through is a source route on which each link's id is that of the node at its far end.
func through(from overlay.NodeID, nodes ...overlay.NodeID) sourceroute.Route {
	t := sourceroute.Route{From: from}
	for _, to := range nodes {
		t = t.Then(sourceroute.Hop{To: to, Links: []sourceroute.Link{{Out: overlay.LinkID(to), Back: overlay.LinkID(t.Last()), Cost: 250}}})
	}
	return t
}

// relay is node 2, with links to nodes 1 and 3.
func relay(tb testing.TB) *protocol {
	p, err := New(routing.Config{Self: 2, Rand: rand.New(rand.NewPCG(1, 1)), Keys: sim.Keys{Self: 2, Members: members}})
	if err != nil {
		tb.Fatal(err)
	}
	p.LinkUp(0, routing.Link{ID: 1, Peer: 1, PeerLink: 2})
	p.LinkUp(0, routing.Link{ID: 3, Peer: 3, PeerLink: 2})
	return p.(*protocol)
}

func (p *protocol) hear(tb testing.TB, link overlay.LinkID, m message) {
	if err := p.Receive(0, link, m.encode()); err != nil {
		tb.Fatal(err)
	}
}

var (
	anAttempt = attemptKey{routeKey{1, 3}, 7}
	golden    = []struct {
		message message
		hex     string
	}{
		{
			rreq{search.Request{
				Source: 1, Target: 3, ID: 300, Run: 6, Serial: 7, Class: overlay.Bulk, Thorough: true, Limit: 9, Avoid: search.Avoid{4},
				Signature: bytes.Repeat([]byte{0xee}, 64),
			}, through(1, 2)},
			"0101 01 03 ac02 06 07 02 01 09 0104" + strings.Repeat("ee", 64) + "01 01 02 01 0201fa0100",
		},
		{notice{kindRREP, 5, 2, through(1, 2, 3)}, "0102 05 02 01 02 02 01 0201fa0100 03 01 0302fa0100"},
		{hello{true, []overlay.NodeID{2, 4}, []routeRole{{routeKey{1, 3}, standing{backup, 2}}}}, "0103 01 020204 01 01030102"},
		{rres{anAttempt, 5, 4, 2, 1, through(1, 2)}, "0104 010307 05 04 02 01 01 01 02 01 0201fa0100"},
		{resf{anAttempt}, "0105 010307"},
		{resr{anAttempt, through(2, 3)}, "0106 010307 02 01 03 01 0302fa0100"},
		{notice{kindRESC, 5, 0, through(1, 2)}, "0107 05 00 01 01 02 01 0201fa0100"},
		{notice{kindRERR, 5, 0, through(1, 2)}, "0108 05 00 01 01 02 01 0201fa0100"},
		{notice{kindKEEP, 5, 0, through(1, 2)}, "0109 05 00 01 01 02 01 0201fa0100"},
	}
)

func TestGoldenBytes(t *testing.T) {
	for _, g := range golden {
		data := g.message.encode()
		simtest.Expect(t, "bytes", hex.EncodeToString(data), strings.ReplaceAll(g.hex, " ", ""))
		if got, err := decode(data); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("%s decodes to %+v, %v", g.hex, got, err)
		}
		for n := range data {
			if _, err := decode(data[:n]); err == nil {
				t.Errorf("the first %d bytes of %s are accepted", n, g.hex)
			}
		}
	}
}

func TestUnknownKindIsSkippedAndUnknownVersionRefused(t *testing.T) {
	simtest.Expect(t, "error for an unknown kind", relay(t).Receive(0, 1, []byte{version, 99, 1}), nil)
	simtest.Expect(t, "an unknown version is refused", relay(t).Receive(0, 1, []byte{version + 1, byte(kindRESF), 1, 3, 7}) != nil, true)
}

// The node is on a route that it is repairing, so that every kind of message has something to act on.
func FuzzReceive(f *testing.F) {
	for _, a := range golden {
		for _, b := range golden {
			f.Add(a.message.encode(), b.message.encode())
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		p := relay(t)
		p.hear(t, 1, notice{kindKEEP, 5, 0, through(1, 2, 3)})
		p.hear(t, 3, hello{roles: []routeRole{{routeKey{1, 4}, standing{backup, 1}}}})
		p.hear(t, 1, notice{kindKEEP, 5, 0, through(1, 2, 4)})
		_ = p.Receive(0, 1, first)
		_ = p.Receive(0, 3, second)
		p.Want(0, routing.Demand{To: 3})
		for _, now := range []routing.Time{0, time.Second, time.Minute} {
			for _, m := range p.Advance(now).Messages {
				if _, err := decode(m.Data); err != nil {
					t.Fatalf("the node sent %x: %v", m.Data, err)
				}
			}
		}
	})
}

func TestFloodOfRequestsIsLimitedAndSparesOtherSources(t *testing.T) {
	p := relay(t)
	request := func(source overlay.NodeID, id int, way sourceroute.Route) {
		p.hear(t, 1, rreq{search.Request{Source: source, Target: 9, ID: uint32(id)}.Sign(sim.Keys{Self: source}), way})
	}
	for id := range search.Burst + 1 {
		request(1, id, through(1, 2))
	}
	simtest.Expect(t, "requests passed on", len(p.Advance(0).Messages), search.Burst)
	request(5, 1, through(5, 1, 2))
	simtest.Expect(t, "another source's requests passed on", len(p.Advance(0).Messages), 1)
}

func TestFloodOfRepairsIsLimited(t *testing.T) {
	p := relay(t)
	for id := range uint32(repairBurst + 1) {
		p.hear(t, 1, rres{attemptKey{routeKey{1, 9}, id}, 5, 4, 2, 2, through(1, 2)})
	}
	simtest.Expect(t, "attempts", len(p.attempts), repairBurst)
	p.Advance(2 * time.Second)
	simtest.Expect(t, "attempts later", len(p.attempts), 0)
}

func TestTablesAreBounded(t *testing.T) {
	p := relay(t)
	for i := range overlay.NodeID(maxClaims + 1) {
		p.hear(t, 1, notice{kindKEEP, 5, 0, through(10+i/200, 1, 2, 3, 500+i%200)})
	}
	simtest.Expect(t, "routes", len(p.routes.all), maxRoutes)
	simtest.Expect(t, "claims", len(p.neighbours[1].claims), maxClaims)
	p.Advance(0)

	p.hear(t, 1, notice{kindKEEP, 5, 0, through(1, 2, 3, 9)})
	simtest.Expect(t, "a route past the limit is still passed on", len(p.Advance(0).Messages) > 0, true)
	for _, m := range p.Advance(helloInterval - 1).Messages {
		t.Errorf("unprompted message %x", m.Data)
	}
	p.LinkUp(helloInterval-1, routing.Link{ID: 4, Peer: 4, PeerLink: 2})
	for _, m := range p.Advance(helloInterval - 1).Messages {
		if _, err := decode(m.Data); err != nil || len(m.Data) > routing.MaxMessageSize {
			t.Errorf("a Hello of %d bytes: %v", len(m.Data), err)
		}
	}
}

func TestTargetAnswersAtOnceWhenItHasTooManyCollections(t *testing.T) {
	p := relay(t)
	for i := range overlay.NodeID(maxCollections + 1) {
		source := 10 + i%10
		p.hear(t, 1, rreq{search.Request{Source: source, Target: 2, ID: uint32(i)}.Sign(sim.Keys{Self: source}), through(source, 1, 2)})
	}
	simtest.Expect(t, "collections", len(p.collections), maxCollections)
	simtest.Expect(t, "routes", len(p.routes.all), 1)
}
