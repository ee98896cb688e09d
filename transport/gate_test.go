package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/transport/internal/carrier"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

// stall sends recordings from a new port, and then begins a handshake there that it does not finish until ctx ends.
func stall(ctx context.Context, t *testing.T, network underlay.Network, to netip.AddrPort, recordings [][]byte) {
	port, err := carrier.Open(carrier.Config{
		Network: network, Listen: netip.MustParseAddrPort("0.0.0.0:0"), DialOnly: true,
		NewHandler: func() carrier.Handler { return deaf{} },
		Admit:      func(pair underlay.Pair) (underlay.Pair, bool) { return pair, true },
	})
	if err != nil {
		t.Error(err)
		return
	}
	port.Start()
	defer port.Close()
	transport, address := &quic.Transport{Conn: port.Conn(false)}, carrier.Address{Pair: underlay.Pair{Remote: to}}
	defer transport.Close()
	for _, packet := range recordings {
		port.Send(address, packet)
	}
	_, _ = transport.Dial(ctx, address.ForQUIC(), &tls.Config{
		NextProtos: []string{linkALPN}, InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519},
		VerifyConnection: func(tls.ConnectionState) error {
			<-ctx.Done()
			return ctx.Err()
		},
	}, baseQUICConfig())
}

func TestRecordedKnocksKeepOutNeitherMembersNorJoiners(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, w := memnet.New(1), memnet.Wire{Delay: ms}
		lan, hostA, hostB := n.Segment(), n.Host(), n.Host()
		portA, portB := hostA.Plug(lan, w), hostB.Plug(lan, w)
		var recordings [][]byte
		portA.Tap(func(d underlay.Datagram) {
			if wire.Kind(d.Data[0]) == wire.KindKnock {
				recordings = append(recordings, d.Data)
			}
		})
		a, b := start(t, 1, hostA), start(t, 2, hostB, hosting(t, greet))
		a.want(b)
		ab, _ := linked(a, b, time.Second)
		portA.Tap(nil)

		ctx, cancel := context.WithCancel(t.Context())
		var outsiders sync.WaitGroup
		defer outsiders.Wait()
		defer cancel()
		flood := func(hosts int) {
			for range hosts {
				outsider := n.Host()
				outsider.Plug(lan, w)
				for range maxPerStranger + maxPerMember {
					outsiders.Go(func() { stall(ctx, t, outsider, addrOf(portB), recordings) })
					time.Sleep(ms)
				}
			}
			time.Sleep(10 * ms)
		}
		flood(maxStrangers/maxPerStranger - 1)
		conn, err := DialGuest(ctx, []string{addrOf(portB).String()}, testTLS(t, 0), hostA)
		if err != nil {
			t.Fatal(err)
		}
		if text, err := io.ReadAll(conn); len(text) == 0 || err != nil {
			t.Errorf("the joiner read %d bytes: %v", len(text), err)
		}
		conn.Close()

		flood(1)
		b.gate.mu.Lock()
		held := b.gate.total
		b.gate.mu.Unlock()
		if held != maxStrangers {
			t.Errorf("outsiders hold %d places, want %d", held, maxStrangers)
		}
		ab.CloseSpare()
		linked(a, b, 500*ms)
	})
}

func gateAddr(host, port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(host)}), uint16(port))
}

func TestATicketIsGoodOnceForOneAddressAndBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, own, other := newGate(), gateAddr(1, 1), gateAddr(1, 2)
		expect := func(what string, from netip.AddrPort, ticket uint64, want bool) {
			t.Helper()
			g.show(from, ticket)
			leave, _ := g.enter(from)
			if member := g.strangers == 0; member != want {
				t.Errorf("%s passes for a member's: %v", what, member)
			}
			leave()
		}
		// The ticket is shown just after its 32 bits of time have gone round.
		time.Sleep((1<<32 - 1) * ms)
		ticket := g.issue(own)
		time.Sleep(ticketLife)
		expect("a ticket from another port", other, ticket, false)
		expect("an altered ticket", own, ticket^1, false)
		expect("a ticket", own, ticket, true)
		expect("a ticket that is shown again", own, ticket, false)
		expect("the next ticket", own, g.issue(own), true)
		expect("another run's ticket", other, newGate().issue(other), false)
		ticket = g.issue(other)
		time.Sleep(ticketLife + ms)
		expect("an old ticket", other, ticket, false)

		for port := range 2*maxKnockers + 1 {
			g.show(gateAddr(2, port), g.issue(gateAddr(2, port)))
		}
		if held := len(g.shown[0]) + len(g.shown[1]); held < maxKnockers || held > 2*maxKnockers {
			t.Errorf("%d tickets are remembered", held)
		}
	})
}

func TestTheGateSharesOutItsPlaces(t *testing.T) {
	fill := func(g *gate, tickets bool, from func(int) netip.AddrPort) (entered int, leave func()) {
		for i := range maxHandshakes + 1 {
			if tickets {
				g.show(from(i), g.issue(from(i)))
			}
			if l, ok := g.enter(from(i)); ok {
				entered, leave = entered+1, l
			}
		}
		return entered, leave
	}
	for name, from := range map[string]func(int) netip.AddrPort{
		"one IPv4 address": func(i int) netip.AddrPort { return gateAddr(1, i) },
		"one IPv6 subnet": func(i int) netip.AddrPort {
			return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0: 0xfd, 8: byte(i)}), 1)
		},
	} {
		g := newGate()
		strangers, _ := fill(g, false, from)
		if members, _ := fill(g, true, from); strangers != maxPerStranger || members != maxPerMember {
			t.Errorf("%s has %d places as a stranger and %d as a member", name, strangers, members)
		}
	}

	g, many := newGate(), func(i int) netip.AddrPort { return gateAddr(i, 1) }
	if g.mustRetry(nil) {
		t.Error("a quiet host asks for a Retry")
	}
	strangers, leave := fill(g, false, many)
	if members, _ := fill(g, true, many); strangers != maxStrangers || members != maxHandshakes-maxStrangers || !g.mustRetry(nil) {
		t.Errorf("%d strangers and %d members", strangers, members)
	}
	leave()
	leave()
	if more, _ := fill(g, false, many); more != 1 {
		t.Errorf("one left, and %d came in", more)
	}
}

func TestOnlyARealCopyAnswersAsOne(t *testing.T) {
	for name, own := range map[string]byte{"a copy": 1, "another member": 2} {
		inBubble(t, name, func(t *testing.T) {
			n := memnet.New(1)
			hostA, hostB := n.Host(), n.Host()
			cable := n.Connect(hostA, hostB, memnet.Wire{Delay: ms})
			a := start(t, 1, hostA, func(c *Config) { c.OwnSecret[0] = 1 })
			start(t, 1, hostB, func(c *Config) { c.OwnSecret[0], c.TLS = own, testTLS(t, 2) })
			a.SetSeeds([]string{addrOf(cable.B).String()})
			time.Sleep(500 * ms)
			if warned := a.logged("has been copied") > 0; warned != (own == 1) {
				t.Errorf("log: %q", &a.log)
			}
		})
	}
}

func TestAConnectionThatIsLedBackIsNoCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(1)
		host, mirror := n.Host(), n.Host()
		cable := n.Connect(host, mirror, memnet.Wire{Delay: ms, NoUDP: true})
		a := start(t, 1, host)
		listener, _ := mirror.ListenTCP(addrOf(cable.B))
		a.SetSeeds([]string{addrOf(cable.B).String()})
		in, _ := listener.Accept()
		listener.Close()
		out, _ := mirror.DialTCP(t.Context(), underlay.Pair{Remote: addrOf(cable.A)}, false)
		for _, ends := range [][2]net.Conn{{in, out}, {out, in}} {
			go func() {
				_, _ = io.Copy(ends[0], ends[1])
				ends[0].Close()
			}()
		}
		time.Sleep(time.Second)
		if a.logged("has been copied") > 0 || a.logged("leads back to this node") == 0 {
			t.Errorf("log: %q", &a.log)
		}
	})
}

// An outsider with a quicker way passes on all of the dialler's packets from its own address, as a NAT would.
func TestCopiesThatOutrunALinkDoNotDrawItAway(t *testing.T) {
	eachLane(t, func(t *testing.T, lane func(*Config)) {
		n, w := memnet.New(1), memnet.Wire{Delay: 10 * ms}
		lan, hostA, hostB, outsider := n.Segment(), n.Host(), n.Host(), n.Host()
		portA, portB := hostA.Plug(lan, w), hostB.Plug(lan, w)
		outsider.Plug(lan, memnet.Wire{})
		a, b := start(t, 1, hostA, lane), start(t, 2, hostB, lane)
		a.want(b)
		ab, ba := linked(a, b, time.Second)

		socket, _ := outsider.ListenUDP(netip.MustParseAddrPort("0.0.0.0:1"))
		pass := func(to *memnet.Port, packet []byte) {
			if wire.IsQUIC(packet) {
				socket.Write([]underlay.Datagram{{Pair: underlay.Pair{Remote: addrOf(to)}, Data: packet}})
			}
		}
		portA.Tap(func(d underlay.Datagram) { go pass(portB, d.Data) })
		var drawn int
		var reader sync.WaitGroup
		reader.Go(func() {
			for datagrams, err := socket.Read(); err == nil; datagrams, err = socket.Read() {
				for _, d := range datagrams {
					drawn += len(d.Data)
					pass(portA, d.Data)
				}
			}
		})
		for range 5 {
			_ = ab.Send(1, []byte("hi"))
			if m, err := ba.Receive(); err != nil || !bytes.Equal(m.Data, []byte("hi")) {
				t.Errorf("received %q, %v", m.Data, err)
			}
			time.Sleep(100 * ms)
		}
		portA.Tap(nil)
		socket.Close()
		reader.Wait()
		if remote := carrier.FromQUIC(ba.conn.RemoteAddr()).Remote; remote != addrOf(portA) || drawn > 0 {
			t.Errorf("the connection leads to %v, and %d bytes went to the outsider", remote, drawn)
		}
	})
}
