//go:build linux

package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

// A Wire says how a cable treats packets, in each direction alike but for its weather. Sizes, loss and
// rate apply to packets as they would be on a real wire, after segmentation offloads.
//
// The zero Wire makes a veth pair: as fast as the machine, with every offload, but not open to
// [Cable.Change] or [Cable.Intercept].
type Wire struct {
	RTT       time.Duration // half of it in each direction
	Jitter    time.Duration // each packet is up to this much later, but never overtakes another
	Loss      float64       // the share of packets lost at random
	Rate      float64       // Mbit/s, Ethernet headers included; zero is unlimited
	Buffer    time.Duration // how long a queue may build up in front of Rate; zero is 50 ms
	MaxPacket int           // larger IP packets vanish with no ICMP error; zero is the MTU, 1,500
	BlockUDP  bool
	Silent    Direction // where every packet vanishes, while the carrier stays up

	// There and Back are the weather from A to B and from B to A, which frames meet after all of the above.
	There, Back weather.Link
	// Veth keeps the cable a veth pair, with its offloads, though it has a Rate and a Buffer. It may have no more.
	Veth bool
}

// A Direction is a set of ways along a cable.
type Direction uint8

// The directions are named for the cable's ports.
const (
	AToB Direction = 1 << iota
	BToA
	BothWays = AToB | BToA
)

// A Cable joins two ports.
type Cable struct {
	A, B *Port

	lab  *Lab
	wire Wire
	span *span // nil for a veth pair
}

// Connect joins two hosts by a cable with an IPv4 subnet of its own.
func (l *Lab) Connect(a, b *Host, wire Wire) *Cable {
	l.t.Helper()
	return l.ConnectPorts(Port{Host: a}, Port{Host: b}, wire)
}

// ConnectPorts is Connect with a choice of interface names and address families.
func (l *Lab) ConnectPorts(a, b Port, wire Wire) *Cable {
	l.t.Helper()
	subnet := l.newSubnet(netip.Prefix{})
	subnet.assign(&a)
	subnet.assign(&b)
	c := l.lay(&a, &b, wire)
	l.cables = append(l.cables, c)
	return c
}

// A Neighbour is a cable as one of its hosts sees it.
type Neighbour struct {
	Near, Far *Port
	Wire      Wire
}

// Neighbours returns the cables that run straight from the host to another, oldest first.
func (h *Host) Neighbours() []Neighbour {
	var neighbours []Neighbour
	for _, c := range h.lab.cables {
		switch h {
		case c.A.Host:
			neighbours = append(neighbours, Neighbour{c.A, c.B, c.wire})
		case c.B.Host:
			neighbours = append(neighbours, Neighbour{c.B, c.A, c.wire})
		}
	}
	return neighbours
}

func (l *Lab) lay(a, b *Port, wire Wire) *Cable {
	l.t.Helper()
	c := &Cable{A: a, B: b, lab: l}
	a.takeName()
	b.takeName()
	if wire == (Wire{}) || wire.Veth {
		c.layVeth(wire)
	} else {
		var err error
		c.span, err = l.emulator.add(a, b)
		l.check(err)
		c.Change(func(w *Wire) { *w = wire })
	}
	a.bringUp()
	b.bringUp()
	return c
}

func (c *Cable) layVeth(wire Wire) {
	c.lab.t.Helper()
	c.wire = Wire{Veth: wire.Veth, Rate: wire.Rate, Buffer: wire.Buffer}
	if wire != c.wire {
		c.lab.t.Fatalf("lab: the veth pair from %s to %s can have only a Rate and a Buffer", c.A.Host.Name, c.B.Host.Name)
	}
	c.A.Host.ip(fmt.Sprintf("link add name %s type veth peer name %s netns %s", c.A.Name, c.B.Name, c.B.Host.namespace))
	if wire.Rate > 0 {
		c.shape(c.A)
		c.shape(c.B)
	}
}

// Change alters the cable while it is in use. Packets that are already on their way still arrive.
func (c *Cable) Change(change func(*Wire)) {
	c.lab.t.Helper()
	old := c.wire
	change(&c.wire)
	c.alterSpan(func(s *span) { s.wire = c.wire })
	if c.wire.Rate != old.Rate || c.wire.Buffer != old.Buffer {
		c.shape(c.A)
		c.shape(c.B)
	}
}

// RestartWeather takes the cable's traces and periods back to their start, and draws its chances from seed.
// Runs that begin with it meet the same weather, however long they took to set up. The cable should be idle.
func (c *Cable) RestartWeather(seed uint64) {
	c.lab.t.Helper()
	c.alterSpan(func(s *span) { s.restartWeather(c.lab.emulator.now(), seed) })
}

// Silence makes every packet vanish, while the carrier stays up.
func (c *Cable) Silence() { c.Change(func(w *Wire) { w.Silent = BothWays }) }

// Restore ends a silence.
func (c *Cable) Restore() { c.Change(func(w *Wire) { w.Silent = 0 }) }

// An Interceptor sees each IP packet that enters a cable, and returns the packets to carry in its place.
// It may alter the packet but not keep it. It holds up every cable while it runs, and must not call the lab.
type Interceptor func(way Direction, packet []byte) [][]byte

// Intercept puts f in the middle of the cable. Nil takes it out.
func (c *Cable) Intercept(f Interceptor) {
	c.lab.t.Helper()
	c.alterSpan(func(s *span) { s.intercept = f })
}

// Capture records the cable's IP packets, as its interceptor, until the returned function is called.
func (c *Cable) Capture() (stop func() [][]byte) {
	c.lab.t.Helper()
	var packets [][]byte
	c.Intercept(func(_ Direction, packet []byte) [][]byte {
		packets = append(packets, slices.Clone(packet))
		return [][]byte{packet}
	})
	return func() [][]byte {
		c.Intercept(nil)
		return packets
	}
}

// Unplug takes both interfaces down, and their routes with them.
func (c *Cable) Unplug() {
	c.lab.t.Helper()
	c.A.Host.ip("link set dev " + c.A.Name + " down")
	c.B.Host.ip("link set dev " + c.B.Name + " down")
}

// Replug undoes Unplug.
func (c *Cable) Replug() {
	c.lab.t.Helper()
	c.B.bringUp()
	c.A.bringUp()
}

// Remove makes both interfaces disappear for good.
func (c *Cable) Remove() {
	c.lab.t.Helper()
	c.lab.cables = slices.DeleteFunc(c.lab.cables, func(other *Cable) bool { return other == c })
	if c.span == nil {
		c.A.Host.ip("link delete dev " + c.A.Name)
		return
	}
	c.lab.emulator.remove(c.span)
}

// Bytes returns how much both ends have sent into the cable, Ethernet headers included.
func (c *Cable) Bytes() uint64 {
	c.lab.t.Helper()
	return c.A.Sent() + c.B.Sent()
}

func (c *Cable) alterSpan(alter func(*span)) {
	c.lab.t.Helper()
	if c.span == nil {
		c.lab.t.Fatalf("lab: the cable from %s to %s is a plain veth pair; give its Wire an RTT", c.A.Host.Name, c.B.Host.Name)
	}
	c.lab.emulator.mu.Lock()
	defer c.lab.emulator.mu.Unlock()
	alter(c.span)
}

// shape limits what leaves by the port, with a token bucket.
func (c *Cable) shape(p *Port) {
	c.lab.t.Helper()
	qdisc := "pfifo"
	if c.wire.Rate > 0 {
		bytesIn := func(d time.Duration) int { return max(int(c.wire.Rate*1e6/8*d.Seconds()), 2*maxFrame) }
		// The burst makes up for a late timer.
		qdisc = fmt.Sprintf("tbf rate %.0fbit burst %d limit %d", c.wire.Rate*1e6,
			bytesIn(2*time.Millisecond), bytesIn(cmp.Or(c.wire.Buffer, 50*time.Millisecond)))
		if !c.wire.Veth {
			// The peak rate limits nothing: it is there for its mtu, which has tbf cut up
			// offloaded packets before it queues or drops them.
			qdisc += fmt.Sprint(" peakrate 100gbit mtu ", maxFrame)
		}
	}
	c.lab.configure([]string{"tc", "-netns", p.Host.namespace, "-batch", "-"}, "qdisc replace dev "+p.Name+" root "+qdisc)
}
