package memnet

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
)

const (
	// maxInFlight bounds the packets on their way to one socket, and readBatch those that one Read returns.
	maxInFlight = 1 << 14
	readBatch   = 64
)

type arrival struct {
	at       time.Time
	datagram underlay.Datagram
}

type socket struct {
	host *Host
	addr netip.AddrPort
	// coming is in order of time. wake tells the reader that it has a new first entry.
	coming  []arrival
	wake    chan struct{}
	closing sync.Once
	closed  chan struct{}
}

// ListenUDP implements underlay.Network.
func (h *Host) ListenUDP(addr netip.AddrPort) (underlay.Socket, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	s := &socket{host: h, wake: make(chan struct{}, 1), closed: make(chan struct{})}
	var err error
	s.addr, err = bind(h, h.sockets, addr, s)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *socket) Addr() netip.AddrPort { return s.addr }

func (s *socket) Close() error {
	s.closing.Do(func() { close(s.closed) })
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	if s.host.sockets[s.addr] == s {
		delete(s.host.sockets, s.addr)
	}
	return nil
}

func (s *socket) Read() ([]underlay.Datagram, error) {
	for {
		due, next := s.take()
		if len(due) > 0 {
			return due, nil
		}
		select {
		case <-s.closed:
			return nil, net.ErrClosed
		case <-s.wake:
		case <-next:
		}
	}
}

func (s *socket) take() (due []underlay.Datagram, next <-chan time.Time) {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	for len(s.coming) > 0 && len(due) < readBatch && !s.coming[0].at.After(time.Now()) {
		due, s.coming = append(due, s.coming[0].datagram), s.coming[1:]
	}
	if len(due) == 0 && len(s.coming) > 0 {
		next = time.After(time.Until(s.coming[0].at))
	}
	return due, next
}

func (s *socket) Write(datagrams []underlay.Datagram) (dropped int) {
	s.host.network.mu.Lock()
	defer s.host.network.mu.Unlock()
	for _, d := range datagrams {
		if !s.addr.Addr().IsUnspecified() {
			d.Local = s.addr.Addr()
		}
		port, source := s.host.egress(d.Pair)
		if port == nil || s.host.sockets[s.addr] != s {
			dropped += d.Count()
			continue
		}
		for packet := range d.Packets() {
			port.send(flow{netip.AddrPortFrom(source, s.addr.Port()), d.Remote}, packet, d.Hops != 0)
		}
	}
	return dropped
}

func (p *Port) send(f flow, packet []byte, fewHops bool) {
	to, size := f.to.Addr(), len(packet)+28
	if to.Is6() {
		size += 20
	}
	p.sent += size
	if p.tap != nil {
		p.tap(underlay.Datagram{Pair: underlay.Pair{Interface: p.info.Index, Local: f.from.Addr(), Remote: f.to}, Data: bytes.Clone(packet)})
	}
	for _, at := range p.arrivals(size) {
		receivers, f := p.segment.ports, f
		if to.IsGlobalUnicast() {
			receivers = make([]*Port, 1)
			receivers[0], f = p.segment.route(f, fewHops)
		}
		for _, receiver := range receivers {
			if receiver != nil && !receiver.down && !p.down {
				receiver.received += size
				receiver.deliver(at, f, packet)
			}
		}
	}
}

func (p *Port) deliver(at time.Time, f flow, packet []byte) {
	s := find(p.host.sockets, f.to)
	if s == nil || len(s.coming) == maxInFlight {
		return
	}
	pair := underlay.Pair{Interface: p.info.Index, Local: f.to.Addr(), Remote: f.from}
	place := sort.Search(len(s.coming), func(i int) bool { return s.coming[i].at.After(at) })
	s.coming = slices.Insert(s.coming, place, arrival{at, underlay.Datagram{Pair: pair, Data: bytes.Clone(packet)}})
	if place == 0 {
		select {
		case s.wake <- struct{}{}:
		default:
		}
	}
}
