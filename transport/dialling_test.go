package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/overlay"
)

func TestDialsAtOnceEndWithOneLinkForEachCable(t *testing.T) {
	for seed := range uint64(6) {
		inBubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			n := memnet.New(seed)
			hostA, hostB := n.Host(), n.Host()
			for cable := range 2 {
				w := memnet.Wire{Delay: time.Duration(2*seed) * ms * time.Duration(cable), Jitter: 2 * ms, Loss: 0.05 * float64(seed%3)}
				n.Connect(hostA, hostB, w, memnet.DualStack)
			}
			a, b := start(t, 1, hostA, discovering), start(t, 2, hostB, discovering)
			a.want(b)
			b.want(a)
			time.Sleep(15 * time.Second)
			settled := a.everLinked()
			time.Sleep(2 * time.Minute)
			links, theirs := a.open(), b.open()
			if len(links) != 2 || len(theirs) != 2 || links[0].Stats().Interface == links[1].Stats().Interface || a.everLinked() != settled {
				t.Fatalf("%d and %d links, of %d in all", len(links), len(theirs), a.everLinked())
			}
			for _, l := range links {
				if !slices.ContainsFunc(theirs, func(o *Link) bool { return o.ID() == l.PeerLink() && o.dialled != l.dialled }) {
					t.Error("the ends kept different links")
				}
			}
		})
	}
}

func TestARestartedNodeIsBackAtOnce(t *testing.T) {
	for _, restarted := range []overlay.NodeID{1, 2} {
		t.Run(restarted.String(), func(t *testing.T) {
			eachLane(t, func(t *testing.T, lane func(*Config)) {
				p := newPair(t, memnet.Wire{Delay: 5 * ms}, lane)
				linked(p.a, p.b, time.Second)
				time.Sleep(10 * time.Second)
				host, dead, other := p.hostA, p.a, p.b
				if restarted == 2 {
					host, dead, other = p.hostB, p.b, p.a
				}
				host.Crash()
				dead.Close()
				again := start(t, restarted, host, lane)
				again.want(other)
				linked(again, other, 400*ms)
				if len(other.open()) != 1 || other.logged("\n") > 0 {
					t.Errorf("%d links; log %q", len(other.open()), &other.log)
				}
			})
		})
	}
}

func TestANodeThatDiesWhileLinkingIsNotTakenForACopy(t *testing.T) {
	for life := 60 * ms; life <= 160*ms; life += 10 * ms {
		inBubble(t, life.String(), func(t *testing.T) {
			n := memnet.New(1)
			steadyHost, host := n.Host(), n.Host()
			n.Connect(steadyHost, host, memnet.Wire{Delay: 10 * ms})
			steady := start(t, 1, steadyHost)
			for _, lasts := range []time.Duration{life, 5 * time.Second} {
				run := start(t, 2, host)
				run.want(steady)
				steady.want(run)
				time.Sleep(lasts)
				host.Crash()
				run.Close()
			}
			if steady.everLinked() == 0 || steady.logged("has been copied") > 0 {
				t.Errorf("%d links; log %q", steady.everLinked(), &steady.log)
			}
		})
	}
}

func TestACopiedNodeIsRefusedAndBothAreTold(t *testing.T) {
	for _, hubID := range []overlay.NodeID{1, 3} {
		inBubble(t, hubID.String(), func(t *testing.T) {
			n := memnet.New(1)
			hubHost, firstHost, copyHost := n.Host(), n.Host(), n.Host()
			n.Connect(hubHost, firstHost, memnet.Wire{Delay: 20 * ms})
			n.Connect(hubHost, copyHost, memnet.Wire{Delay: ms})
			hub, first, copied := start(t, hubID, hubHost), start(t, 2, firstHost), start(t, 2, copyHost)
			first.want(hub)
			original, _ := linked(hub, first, time.Second)
			copied.want(hub)
			time.Sleep(10 * time.Minute)
			if !original.Usable() || hub.everLinked() != 1 || copied.everLinked() != 0 {
				t.Errorf("the original: %v; the copy has had %d links", original.Err(), copied.everLinked())
			}
			if hub.logged("has been copied") != 1 || copied.logged("has been copied") != 1 {
				t.Errorf("logs:\n%s%s", &hub.log, &copied.log)
			}
		})
	}
}

func TestRefusalsAreExplainedOnce(t *testing.T) {
	for want, edit := range map[string]func(*Config){
		"same protocol": func(c *Config) { c.Protocol = c.Self.String() },
		"it is revoked": func(c *Config) {
			if c.Self == 2 {
				c.Identify = func(tls.ConnectionState) (overlay.NodeID, error) { return 0, errors.New("it is revoked") }
			}
		},
		"not accepted: it has expired": func(c *Config) {
			c.TLS.VerifyConnection = func(tls.ConnectionState) error { return errors.New("it has expired") }
		},
	} {
		inBubble(t, want, func(t *testing.T) {
			p := newPair(t, memnet.Wire{Delay: ms}, edit)
			time.Sleep(5 * time.Minute)
			attempts := p.a.Attempts()
			if len(attempts) != 1 || !strings.Contains(attempts[0].Err.Error(), want) || p.a.everLinked() != 0 {
				t.Errorf("attempts: %+v", attempts)
			}
			if p.a.logged(want) == 0 || p.a.logged("\n") > 2 || p.b.logged("\n") > 2 {
				t.Errorf("logs:\n%s%s", &p.a.log, &p.b.log)
			}
		})
	}
}

func TestAnotherNetworkGetsNoAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Delay: ms}, func(c *Config) { c.Secret[0] = byte(c.Self) })
		time.Sleep(600 * ms)
		if sent := p.cable.B.Sent(); sent != 0 || p.b.Drops()["link_unauthentic"] == 0 {
			t.Errorf("%d bytes in reply; drops %v", sent, p.b.Drops())
		}
	})
}

func TestASeedIsFollowedByName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(1)
		lan, hostA, hostB := n.Segment(), n.Host(), n.Host()
		own := hostA.Plug(lan, memnet.Wire{Delay: ms})
		port := hostB.Plug(lan, memnet.Wire{Delay: ms})
		a, b := start(t, 1, hostA), start(t, 2, hostB)
		a.SetSeeds([]string{"hub.test:4747", "192.0.2.1:4747", addrOf(own).String()})
		time.Sleep(time.Minute)
		attempts := a.Attempts()
		if len(attempts) != 2 || !errors.Is(attempts[0].Err, ErrNoRoute) || !strings.Contains(attempts[1].Err.Error(), "no such host") {
			t.Errorf("attempts: %+v", attempts)
		}
		n.SetName("hub.test", port.Addr())
		linked(a, b, 6*time.Second)

		a.stream(50*ms, 100)
		port.Unplug()
		time.Sleep(20 * time.Second)
		n.SetName("hub.test", hostB.Plug(lan, memnet.Wire{Delay: ms}).Addr())
		linked(a, b, 6*time.Second)
	})
}

func TestALinkClosedOnPurposeIsNotPressed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Delay: ms})
		for begin := time.Now(); time.Since(begin) < 5*time.Minute; time.Sleep(100 * ms) {
			if link := p.b.usable(1); link != nil {
				link.Close("too many neighbours")
			}
		}
		if links := p.a.everLinked(); links < 3 || links > 15 || p.a.logged("too many neighbours") != 1 {
			t.Errorf("%d links; log:\n%s", links, &p.a.log)
		}
	})
}

func TestMembersFindEachOtherOnALAN(t *testing.T) {
	v6Only := func(i *underlay.Interface) { i.Addrs = i.Addrs[1:] }
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(1)
		lan := n.Segment()
		join := func(id overlay.NodeID, family func(*underlay.Interface), edits ...func(*Config)) *node {
			host := n.Host()
			host.Plug(lan, memnet.Wire{Delay: ms}, family)
			return start(t, id, host, edits...)
		}
		a, hidden := join(1, memnet.DualStack, discovering), join(2, memnet.DualStack)
		time.Sleep(time.Hour)
		linked(a, join(3, v6Only, discovering, listening(":5000")), 3500*ms) // It first waits to be told of seeds.
		time.Sleep(time.Minute)
		if hidden.everLinked() != 0 {
			t.Error("a node with discovery off was found")
		}
	})
}

func TestRoamingAndSleep(t *testing.T) {
	eachLane(t, func(t *testing.T, lane func(*Config)) {
		n, w := memnet.New(1), memnet.Wire{Delay: 10 * ms}
		internet, laptopHost, serverHost := n.Segment(), n.Host(), n.Host()
		home, nat := n.BehindNAT(internet, false)
		serverHost.Plug(internet, w)
		port := laptopHost.Plug(internet, w)
		laptop, server := start(t, 2, laptopHost, lane), start(t, 1, serverHost, lane)
		laptop.want(server)
		linked(laptop, server, time.Second)
		laptop.stream(50*ms, 100)
		server.stream(50*ms, 100)
		resumes := func(limit time.Duration) {
			t.Helper()
			time.Sleep(30 * ms)
			server.receives(limit)
			laptop.receives(limit)
			time.Sleep(3500 * ms)
			if len(laptop.open()) != 1 || len(server.open()) != 1 {
				t.Fatalf("%d and %d links", len(laptop.open()), len(server.open()))
			}
		}

		port.Unplug()
		port = laptopHost.Plug(home, w)
		resumes(300 * ms)
		if e := laptop.Endpoints(); len(e) != 2 || e[0].Addr != addrOf(port) || !e[1].Observed {
			t.Errorf("endpoints behind a NAT: %+v", e)
		}

		nat.Rebind()
		resumes(600 * ms)

		port.Set(memnet.Wire{Silent: true})
		time.Sleep(20 * time.Second)
		port.Set(w)
		laptopHost.Wake()
		resumes(300 * ms)
	})
}

func TestPunching(t *testing.T) {
	for _, random := range []bool{false, true} {
		inBubble(t, fmt.Sprint("random ports ", random), func(t *testing.T) {
			n, w := memnet.New(1), memnet.Wire{Delay: 10 * ms}
			internet, hubHost := n.Segment(), n.Host()
			hubHost.Plug(internet, w)
			hub := start(t, 1, hubHost)
			var port *memnet.Port
			behindNAT := func(id overlay.NodeID) *node {
				host := n.Host()
				inner, _ := n.BehindNAT(internet, random)
				port = host.Plug(inner, w)
				member := start(t, id, host)
				member.want(hub)
				linked(member, hub, time.Second)
				return member
			}
			a, b := behindNAT(2), behindNAT(3)
			punch := func() {
				a.Punch(3, b.Endpoints())
				time.Sleep(40 * ms)
				b.Punch(2, a.Endpoints())
			}
			time.Sleep(time.Second)
			if !random {
				punch()
				linked(a, b, time.Second)
				return
			}
			before := port.Sent()
			for range 3600 {
				punch()
				time.Sleep(time.Second)
			}
			if sent := port.Sent() - before; a.usable(3) != nil || sent > 60e3 {
				t.Errorf("%d bytes in an hour", sent)
			}
		})
	}
}

func TestInterfaceRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := memnet.New(1)
		hostA, hostB := n.Host(), n.Host()
		var overlayAddr netip.Addr
		for _, name := range []string{"eth0", "wwan0", "lte0", "guest0", "vxlan0", "vpn0", "overlay0"} {
			cable := n.Connect(hostA, hostB, memnet.Wire{Delay: ms}, func(i *underlay.Interface) {
				i.Name, i.Addrs, i.Tunnel = name, i.Addrs[:1], name[0] == 'v'
				if name == "wwan0" {
					i.Medium = overlay.Cellular
				}
			})
			overlayAddr = cable.A.Addr()
		}
		a := start(t, 1, hostA, discovering, func(c *Config) {
			c.Usable = func(addr netip.Addr) bool { return addr != overlayAddr }
			c.Interfaces = []InterfaceRule{
				{Match: "guest*", Exclude: true}, {Match: "vpn0", Include: true},
				{Match: "lte0", Medium: new(overlay.Wireless), Metered: new(true)},
			}
		})
		b := start(t, 2, hostB, discovering, func(c *Config) { c.Interfaces = []InterfaceRule{{Match: "*", Include: true}} })
		a.want(b)
		time.Sleep(10 * time.Second)
		var got []string
		for _, link := range b.open() {
			s := link.Stats()
			got = append(got, fmt.Sprint(s.Interface, " ", s.Medium, " ", s.Metered))
		}
		slices.Sort(got)
		want := []string{"eth0 wired false", "lte0 wireless true", "vpn0 wired false", "wwan0 cellular true"}
		if !slices.Equal(got, want) || len(a.Endpoints()) != len(want) {
			t.Errorf("links %q; endpoints %v", got, a.Endpoints())
		}
	})
}
