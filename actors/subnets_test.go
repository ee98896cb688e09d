package actors

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
)

var (
	office   = []netip.Prefix{netip.MustParsePrefix("192.168.7.0/24")}
	inOffice = netip.MustParseAddr("192.168.7.9")
)

// officeRouter starts a member that is cabled to another, and may advertise the office.
func (m *mesh) officeRouter(neighbour *host, advertise []netip.Prefix) *host {
	h := m.host()
	m.cable(neighbour, h)
	terms := invite.Terms{Expires: time.Now().Add(time.Hour), Rights: identity.Rights{Prefixes: office}}
	h.config.Join = must(admission.Invite(m.founder.config.StateDir, terms, h.config.Peers)).Encode()
	h.config.Subnets.Advertise = advertise
	h.start()
	return h
}

// carries reports whether a packet that the host puts into its device comes out of another's.
func (h *host) carries(src, dst netip.Addr, to *host) bool {
	mark := uint64(time.Now().UnixNano())
	flow := packet.Flow{Src: src, Dst: dst, Protocol: packet.UDP, SrcPort: 9, DstPort: 9}
	h.device.Send(packet.Packet{Data: packettest.Spec{Flow: flow, Payload: binary.BigEndian.AppendUint64(nil, mark)}.Bytes()})
	return slices.Contains(to.received(100*time.Millisecond), mark)
}

func TestSubnetFailsOverBehindARelay(t *testing.T) {
	for _, protocol := range protocols.Names() {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(2)
				client, own := hosts[0], hosts[0].Addresses()[0]
				first := m.officeRouter(hosts[1], office)
				m.await(30*time.Second, "the subnet is routed", func() bool { return client.carries(own, inOffice, first) })
				second := m.officeRouter(hosts[1], office)
				m.await(30*time.Second, "the router not in use may answer", func() bool { return second.carries(inOffice, own, client) })
				if !client.carries(own, inOffice, first) {
					t.Fatal("the subnet left a router that works")
				}
				first.kill()
				t.Log(m.await(3*time.Second, "the second takes over", func() bool { return client.carries(own, inOffice, second) }))
			})
		})
	}
}

func TestSubnetsChangeOnARunningNode(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		client := m.host()
		m.cable(client, m.host()) // so that it has an interface
		client.start()
		router := m.officeRouter(client, nil)
		own, elsewhere := client.Addresses()[0], netip.MustParseAddr("192.168.8.9")
		advertise := func(prefixes ...netip.Prefix) {
			t.Helper()
			if err := router.Reconfigure(Config{Subnets: Subnets{Advertise: prefixes}}); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		client.awaitTalk(router, 5*time.Second)
		if router.carries(inOffice, own, client) {
			t.Error("a member sent from a subnet that it does not advertise")
		}

		advertise(office[0], netip.PrefixFrom(elsewhere, 32))
		if !client.carries(own, inOffice, router) || client.carries(own, elsewhere, router) || router.carries(elsewhere, own, client) {
			t.Error("just what the certificate allows should be carried")
		}
		if problems := strings.Join(router.status().Problems, ""); !strings.Contains(problems, "not allowed to advertise 192.168.8.9/32") {
			t.Errorf("the problems are %q", problems)
		}

		stale := client.core.plane.Subnets()
		advertise()
		if s := client.status(); len(s.Subnets) > 0 || len(router.status().Problems) > 0 {
			t.Errorf("after the withdrawal: %+v", s)
		}
		client.core.plane.PublishSubnets(stale)
		if client.carries(own, inOffice, router) || router.status().Drops["wrong_destination"] != 1 {
			t.Error("a node took a packet for a subnet that it no longer serves")
		}
	})
}

func TestSubnetCountsOnlyIfTheCertificateAllowsIt(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		client, liar := hosts[0], hosts[1]
		client.awaitTalk(liar, 5*time.Second)
		tell(&liar.core.gateway, func(*gateway) { <-liar.core.ctx.Done() }) // or it would take the claim back
		liar.core.events.offers.Publish(office)
		time.Sleep(time.Second)
		if records := client.core.events.members.Latest(); !slices.Equal(records[1].Prefixes, office) {
			t.Fatalf("the claim did not arrive: %+v", records)
		}
		if len(client.status().Subnets) > 0 || liar.carries(inOffice, client.Addresses()[0], client) {
			t.Error("the claim was believed")
		}
	})
}

func TestSubnetsAreBounded(t *testing.T) {
	var s Subnets
	for i := range identity.MaxPrefixes + 1 {
		s.Advertise = append(s.Advertise, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i)}), 16))
	}
	if _, err := s.settle(false); err == nil || !strings.Contains(err.Error(), "at most 64") {
		t.Errorf("one too many: %v", err)
	}
}
