package memnet

import "net/netip"

// NAT leads from one segment out to another. It lets in only replies, and forgets nothing until Rebind.
type NAT struct {
	inner, outer *Segment
	addr         netip.Addr
	random       bool
	// ports holds the outer port of each flow, and flows the inner end for each outer port and remote.
	ports map[flow]uint16
	flows map[reply]netip.AddrPort
	// shift is added to a port that would otherwise be kept.
	shift uint16
}

type flow struct{ from, to netip.AddrPort }

type reply struct {
	port uint16
	from netip.AddrPort
}

// BehindNAT adds a segment that reaches outer through a NAT. That keeps a
// host's port where it can, unless random is set.
func (n *Network) BehindNAT(outer *Segment, random bool) (*Segment, *NAT) {
	inner := n.Segment()
	n.mu.Lock()
	defer n.mu.Unlock()
	addr, _ := outer.nextAddrs()
	inner.nat = &NAT{inner: inner, outer: outer, addr: addr.Addr(), random: random, ports: map[flow]uint16{}, flows: map[reply]netip.AddrPort{}}
	outer.nats = append(outer.nats, inner.nat)
	return inner, inner.nat
}

// Rebind forgets every mapping, and gives new ones other ports.
func (t *NAT) Rebind() {
	t.inner.network.mu.Lock()
	defer t.inner.network.mu.Unlock()
	clear(t.ports)
	clear(t.flows)
	t.shift += 1000
}

func (t *NAT) translate(from, to netip.AddrPort) netip.AddrPort {
	port, known := t.ports[flow{from, to}]
	if !known {
		port = from.Port() + t.shift
		for random := t.random; random || t.flows[reply{port, to}].IsValid(); random = false {
			port = firstFreePort + uint16(t.inner.network.rand.IntN(1<<14))
		}
		t.ports[flow{from, to}], t.flows[reply{port, to}] = port, from
	}
	return netip.AddrPortFrom(t.addr, port)
}

// route follows a packet from a segment, and returns the port that it reaches,
// or nil, with its addresses as they are there. A packet with few hops gets out of one NAT, and no further.
func (s *Segment) route(f flow, fewHops bool) (*Port, flow) {
	if p := s.owners[f.to.Addr()]; p != nil {
		return p, f
	}
	for _, p := range s.ports {
		if p.info.Owns(f.to.Addr()) {
			return p, f
		}
	}
	for _, t := range s.nats {
		if inner := t.flows[reply{f.to.Port(), f.from}]; t.addr == f.to.Addr() && inner.IsValid() {
			return t.inner.route(flow{f.from, inner}, fewHops)
		}
	}
	if s.nat == nil || f.from.Addr().Is6() {
		return nil, f
	}
	f.from = s.nat.translate(f.from, f.to)
	if fewHops {
		return nil, f
	}
	return s.nat.outer.route(f, false)
}
