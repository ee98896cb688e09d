// Package memnet is an in-memory twin of package underlay, for tests. It has no
// clock but the time package's, so whole nodes can run on it under testing/synctest.
//
// Hosts have ports, and ports are plugged into segments. A packet crosses one
// segment, and any NATs that lead out of it. Hosts forward nothing.
package memnet

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/weather"
)

const defaultMTU = 1500

// Network is a set of hosts and segments. All methods of this package are safe for concurrent use.
type Network struct {
	mu   sync.Mutex
	rand *rand.Rand
	// seeds gives each port's weather its own chances, and leaves those of rand alone.
	seeds    *rand.Rand
	names    map[string][]netip.Addr
	segments int
}

// New returns an empty network, whose chances are drawn from seed.
func New(seed uint64) *Network {
	return &Network{rand: rand.New(rand.NewPCG(seed, 0)), seeds: rand.New(rand.NewPCG(seed, 1)), names: map[string][]netip.Addr{}}
}

// SetName says what a name resolves to. With no address, it does not resolve.
func (n *Network) SetName(name string, addrs ...netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.names[name] = addrs
}

// Segment is a LAN, with an IPv4 and an IPv6 subnet of its own.
type Segment struct {
	network *Network
	number  int
	plugged int
	wide    bool
	// owners finds a port by its first address, so that a large segment is not searched for each packet.
	owners map[netip.Addr]*Port
	ports  []*Port
	// nat, if there is one, leads out of the segment; nats lead in from others.
	nat  *NAT
	nats []*NAT
}

// Segment adds a segment.
func (n *Network) Segment() *Segment {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.segments++
	return &Segment{network: n, number: n.segments, owners: map[netip.Addr]*Port{}}
}

// WideSegment adds a segment with room for more than 254 ports.
func (n *Network) WideSegment() *Segment {
	s := n.Segment()
	s.wide = true
	return s
}

// nextAddrs needs the network's lock.
func (s *Segment) nextAddrs() (v4, v6 netip.Prefix) {
	s.plugged++
	v4 = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(s.number >> 8), byte(s.number), byte(s.plugged)}), 24)
	if s.wide {
		v4 = netip.PrefixFrom(netip.AddrFrom4([4]byte{172, byte(16 + s.number), byte(s.plugged >> 8), byte(s.plugged)}), 16)
	}
	return v4, netip.MustParsePrefix(fmt.Sprintf("fd00:%x::%x/64", s.number, s.plugged))
}

// Port is a host's interface.
type Port struct {
	host    *Host
	segment *Segment
	info    underlay.Interface
	wire    Wire
	// channel keeps the queue and the weather across changes of wire. Its time starts at plugged.
	channel        *weather.Channel
	plugged        time.Time
	sent, received int
	down           bool
	tap            func(underlay.Datagram)
}

// Plug gives the host an interface on a segment, with an IPv4 address, and a
// default route if the segment has a NAT. edits may change the interface first;
// they are given it with an IPv6 address too, which is kept only if there are any.
func (h *Host) Plug(s *Segment, wire Wire, edits ...func(*underlay.Interface)) *Port {
	defer h.notify(underlay.Changed)
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.lastIndex++
	v4, v6 := s.nextAddrs()
	p := &Port{host: h, segment: s, wire: wire, info: underlay.Interface{
		Name: fmt.Sprintf("eth%d", h.lastIndex-1), Index: h.lastIndex, MTU: defaultMTU, Addrs: []netip.Prefix{v4}, Broadcast: true,
	}}
	p.channel, p.plugged = weather.NewChannel(wire.Weather, h.network.seeds.Uint64()), time.Now()
	if s.nat != nil {
		p.info.Routes = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
	}
	if len(edits) > 0 {
		p.info.Addrs = append(p.info.Addrs, v6)
	}
	for _, edit := range edits {
		edit(&p.info)
	}
	h.ports, s.ports = append(h.ports, p), append(s.ports, p)
	s.owners[p.Addr()] = p
	return p
}

// DualStack is an edit for Plug that keeps both addresses.
func DualStack(*underlay.Interface) {}

// Unplug removes the interface.
func (p *Port) Unplug() {
	defer p.host.notify(underlay.Changed)
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	isThis := func(other *Port) bool { return other == p }
	p.host.ports, p.segment.ports = slices.DeleteFunc(p.host.ports, isThis), slices.DeleteFunc(p.segment.ports, isThis)
	delete(p.segment.owners, p.Addr())
}

// SetUp takes the interface down or brings it up. It keeps its index and addresses.
func (p *Port) SetUp(up bool) {
	defer p.host.notify(underlay.Changed)
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	p.down = !up
}

// Segment is what the port is plugged into.
func (p *Port) Segment() *Segment { return p.segment }

// Addr is the interface's first address.
func (p *Port) Addr() netip.Addr { return p.info.Addrs[0].Addr() }

// Set changes what happens to packets that leave the port from now on.
func (p *Port) Set(wire Wire) {
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	p.wire = wire
}

// Sent counts the bytes that the port has been given, with the IP and UDP headers.
func (p *Port) Sent() int {
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	return p.sent
}

// Received counts likewise the UDP that has been sent to it.
func (p *Port) Received() int {
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	return p.received
}

// Tap shows tap a copy of each UDP packet that the port is given. It must not call this package.
func (p *Port) Tap(tap func(underlay.Datagram)) {
	p.host.network.mu.Lock()
	defer p.host.network.mu.Unlock()
	p.tap = tap
}

// Cable is a segment with two ports.
type Cable struct{ A, B *Port }

// Connect joins two hosts.
func (n *Network) Connect(a, b *Host, wire Wire, edits ...func(*underlay.Interface)) Cable {
	s := n.Segment()
	return Cable{a.Plug(s, wire, edits...), b.Plug(s, wire, edits...)}
}

// Set changes both directions.
func (c Cable) Set(wire Wire) {
	c.A.Set(wire)
	c.B.Set(wire)
}
