package circuit

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// testLink's id is its peer's id, which keeps routes easy to write.
type testLink struct {
	peer      overlay.NodeID
	queue     chan []byte
	congested bool
	grade     Grade
}

func (l *testLink) ID() overlay.LinkID   { return overlay.LinkID(l.peer) }
func (l *testLink) Peer() overlay.NodeID { return l.peer }
func (l *testLink) Grade() Grade         { return l.grade }
func (l *testLink) Congested() bool      { return l.congested }
func (l *testLink) Send(m []byte)        { l.queue <- m }

type testNode struct {
	*Switch
	links     map[overlay.NodeID]*testLink
	routes    map[overlay.NodeID]routing.Route
	wants     chan routing.Demand
	accepted  chan *Conn
	datagrams chan string
}

func (n *testNode) via(to overlay.NodeID, next ...overlay.LinkID) {
	route := routing.Route{To: to}
	for _, link := range next {
		route.Next = append(route.Next, routing.NextHop{Link: link})
	}
	n.mu.Lock()
	n.routes[to] = route
	n.mu.Unlock()
	n.RoutesChanged()
}

func (n *testNode) dial(t *testing.T, to overlay.NodeID, attempt int) *Conn {
	t.Helper()
	conn, err := n.Dial(t.Context(), to, Tunnel, attempt)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func newMesh(t *testing.T, cables ...[2]overlay.NodeID) map[overlay.NodeID]*testNode {
	mesh := map[overlay.NodeID]*testNode{}
	for _, cable := range cables {
		for i, id := range cable {
			if mesh[id] == nil {
				mesh[id] = newTestNode(id)
			}
			link := &testLink{peer: cable[1-i], queue: make(chan []byte, 4096)}
			mesh[id].links[link.peer] = link
			mesh[id].AddLink(link)
		}
	}
	for id, n := range mesh {
		for peer, link := range n.links {
			go func() {
				for {
					select {
					case m := <-link.queue:
						mesh[peer].Receive(mesh[peer].links[id], m)
					case <-t.Context().Done():
						return
					}
				}
			}()
		}
	}
	return mesh
}

func newTestNode(id overlay.NodeID) *testNode {
	n := &testNode{
		links: map[overlay.NodeID]*testLink{}, routes: map[overlay.NodeID]routing.Route{},
		wants: make(chan routing.Demand, 100), accepted: make(chan *Conn, 4096), datagrams: make(chan string, 4096),
	}
	n.Switch = NewSwitch(Config{
		Self:      id,
		Route:     func(to overlay.NodeID) routing.Route { return n.routes[to] },
		WantRoute: func(d routing.Demand) { n.wants <- d },
		Accept:    func(_ Service, c *Conn) { n.accepted <- c },
		Deliver:   func(_ Service, from overlay.NodeID, p []byte) { n.datagrams <- from.String() + ":" + string(p) },
	})
	return n
}

func line(t *testing.T) map[overlay.NodeID]*testNode {
	return newMesh(t, [2]overlay.NodeID{1, 2}, [2]overlay.NodeID{2, 3}, [2]overlay.NodeID{3, 4})
}

func wantReadError(t *testing.T, conn *Conn, want error) {
	t.Helper()
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
		t.Errorf("Read = %v, want %v", err, want)
	}
}

func TestAStreamRetracesItsExplicitPathAndLeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := line(t)
		mesh[1].routes[4] = routing.Route{Paths: []routing.Path{{Hops: []routing.Hop{{Link: 2}, {Link: 3}, {Link: 4}}}}}
		near := mesh[1].dial(t, 4, 0)
		sent := make([]byte, 10*window+1)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
		go func() {
			far := <-mesh[4].accepted
			_, _ = far.Write(sent)
			_ = far.Close()
		}()
		if got, err := io.ReadAll(near); err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("read %d of %d bytes: %v", len(got), len(sent), err)
		}
		synctest.Wait()
		for id, n := range mesh {
			for _, p := range n.ports {
				if len(p.legs)+len(p.byAge[0])+len(p.byAge[1]) > 0 {
					t.Errorf("node %v still has a circuit", id)
				}
			}
		}
	})
}

func TestFaultsOnTheWayReachTheCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := line(t)
		mesh[1].via(4, 2)
		wantReadError(t, mesh[1].dial(t, 4, 0), ErrNoRoute)
		if want := <-mesh[2].wants; want.To != 4 || !want.Transit {
			t.Errorf("the relay wanted %+v", want)
		}

		mesh[2].via(4, 3)
		mesh[3].links[4].congested = true
		wantReadError(t, mesh[1].dial(t, 4, 0), reasonCongested)
		mesh[3].links[4].congested = false

		near, far := mesh[1].dial(t, 4, 0), <-mesh[4].accepted
		_ = near.SetDeadline(time.Now().Add(time.Second))
		if n, err := near.Write(make([]byte, window+1)); n != window || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Write past the window = %d, %v", n, err)
		}
		near.leg.send(message{kind: kindData, payload: []byte{1}})
		_ = near.SetDeadline(time.Time{})
		wantReadError(t, near, reasonOverrun)
		_ = far.Close()

		near, far = mesh[1].dial(t, 4, 0), <-mesh[4].accepted
		mesh[2].RemoveLink(mesh[2].links[3])
		wantReadError(t, near, reasonLinkDown)
		wantReadError(t, far, reasonLinkDown)
	})
}

func TestALoopEndsAtTheHopLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := newMesh(t, [2]overlay.NodeID{1, 2}, [2]overlay.NodeID{2, 3}, [2]overlay.NodeID{3, 1})
		mesh[1].via(9, 2)
		mesh[2].via(9, 3)
		mesh[3].via(9, 1)
		wantReadError(t, mesh[1].dial(t, 9, 0), reasonHopLimit)
	})
}

func TestRetriesGetPastRelaysThatForwardNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Only the second choice at node 1, and then the second at node 3, leads to 6.
		mesh := newMesh(t, [][2]overlay.NodeID{{1, 2}, {1, 3}, {3, 4}, {3, 5}, {5, 6}}...)
		mesh[1].via(6, 2, 3)
		mesh[3].via(6, 4, 5)
		for attempt := range 4 {
			mesh[1].dial(t, 6, attempt)
		}
		synctest.Wait()
		if n := len(mesh[6].accepted); n != 1 {
			t.Errorf("%d of 4 attempts arrived, want 1", n)
		}
	})
}

func TestTheFirstRetryLeavesByAnotherLinkThoughTheRouteIsReordered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newMesh(t, [2]overlay.NodeID{1, 2}, [2]overlay.NodeID{1, 3})[1]
		n.via(4, 2, 3)
		n.dial(t, 4, 0)
		n.via(4, 3, 2)
		if peer := n.dial(t, 4, 1).leg.port.link.Peer(); peer != 3 {
			t.Errorf("it left towards %v again", peer)
		}
	})
}

func TestADirectLinkComesFirstUnlessItIsMeteredOrSuspect(t *testing.T) {
	for grade, want := range map[Grade]overlay.NodeID{Sound: 3, Metered: 2, Suspect: 2} {
		n := newTestNode(1)
		n.AddLink(&testLink{peer: 2})
		n.AddLink(&testLink{peer: 3, grade: grade})
		n.via(3, 2)
		if out, _ := n.choose(envelope{to: 3}, nil); out.link.Peer() != want {
			t.Errorf("grade %d: it leaves towards %v, want %v", grade, out.link.Peer(), want)
		}
	}
}

func TestOnlyGossipNeverAsksForARoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := line(t)
		_, dialErr := mesh[1].Dial(t.Context(), 3, Gossip, 1)
		sendErr := mesh[1].Send(3, Gossip, 0, nil)
		if !errors.Is(dialErr, ErrNoRoute) || !errors.Is(sendErr, ErrNoRoute) || len(mesh[1].wants) > 0 {
			t.Fatalf("gossip: %v, %v, %d wants", dialErr, sendErr, len(mesh[1].wants))
		}
		go func() { mesh[1].via((<-mesh[1].wants).To, 2) }()
		start := time.Now()
		mesh[1].dial(t, 3, 0)
		if far := <-mesh[3].accepted; far.Peer() != 1 || time.Since(start) > 0 {
			t.Errorf("accepted from %v after %v", far.Peer(), time.Since(start))
		}
		if _, err := mesh[1].Dial(t.Context(), 9, Tunnel, 0); !errors.Is(err, ErrNoRoute) {
			t.Errorf("Dial = %v", err)
		}
	})
}

func TestALinksCircuitsAndRateAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := line(t)
		oldest := mesh[1].dial(t, 2, 0)
		for range maxCircuits {
			mesh[1].dial(t, 2, 0)
		}
		wantReadError(t, oldest, reasonTooMany)
		if got := mesh[1].Drops()["control_too_many"]; got != 1 {
			t.Errorf("%d circuits were ended, want 1", got)
		}

		for range routedBurst/2 + 1 {
			_ = mesh[4].Send(3, Gossip, 0, []byte("hi"))
		}
		synctest.Wait()
		if got := len(mesh[3].datagrams); got != routedBurst/2 || <-mesh[3].datagrams != "4:hi" || mesh[3].Drops()["control_rate"] != 1 {
			t.Errorf("%d datagrams arrived; drops %v", got, mesh[3].Drops())
		}
		if mesh[4].Send(3, Gossip, 0, make([]byte, MaxPayload+1)) == nil {
			t.Error("an oversized datagram was sent")
		}
	})
}

var golden = map[string]message{
	"0100000003" + "01007f02" + "00000001" + "00000004" + "0200030004" + "020000000700000001": {kind: kindOpen, label: 3, envelope: envelope{
		service: Tunnel, hopLimit: 127, turn: 2, from: 1, to: 4, path: []overlay.LinkID{3, 4}, record: routeRecord{7, 1},
	}},
	"02000000026869":     {kind: kindData, label: 2, payload: []byte("hi")},
	"030000000200008000": {kind: kindCredit, label: 2, credit: 32768},
	"040000000301":       {kind: kindClose, label: 3, reason: reasonNoRoute},
	"05" + "03010100" + "00000001" + "00000002" + "00" + "00" + "6869": {kind: kindDatagram, payload: []byte("hi"), envelope: envelope{
		service: Gossip, quiet: true, hopLimit: 1, from: 1, to: 2,
	}},
}

func TestGoldenBytes(t *testing.T) {
	for want, m := range golden {
		back, err := decode(m.encode())
		if got := hex.EncodeToString(m.encode()); got != want || err != nil || !reflect.DeepEqual(back, m) {
			t.Errorf("encoded %s, want %s; decoded %+v, %v", got, want, back, err)
		}
	}
}

func FuzzReceive(f *testing.F) {
	for _, m := range golden {
		f.Add(m.encode(), m.encode())
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		n := newTestNode(2)
		in, out := &testLink{peer: 1, queue: make(chan []byte, 8)}, &testLink{peer: 4, queue: make(chan []byte, 8)}
		n.AddLink(in)
		n.AddLink(out)
		n.Receive(in, first)
		n.Receive(in, second)
		for len(out.queue) > 0 {
			if _, err := decode(<-out.queue); err != nil {
				t.Fatalf("relayed a malformed message: %v", err)
			}
		}
	})
}

func TestAnEnvelopesListsAreBounded(t *testing.T) {
	open := func(hops, nodes int) error {
		b := message{kind: kindOpen, envelope: envelope{path: make([]overlay.LinkID, hops)}}.encode()
		b[len(b)-1] = byte(nodes)
		_, err := decode(append(b, bytes.Repeat([]byte{0, 0, 0, 1}, nodes)...))
		return err
	}
	if open(overlay.MaxPathHops, maxRouteRecord) != nil || open(overlay.MaxPathHops+1, 0) == nil || open(0, maxRouteRecord+1) == nil {
		t.Error("the longest path and route record must pass, and nothing longer")
	}
}
