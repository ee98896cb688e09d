//go:build linux

package lab

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"golang.org/x/sys/unix"
)

const (
	ethernetHeader = 14
	maxFrame       = 1600    // a 1,500-byte packet and its header, with room to spare
	maxInFlight    = 1 << 16 // frames in one direction of a cable: 1 Gbit/s for three quarters of a second
)

// A pipe is one direction of an emulated cable.
type pipe struct {
	*span
	way      Direction
	from, to int           // taps
	queue    []flight      // in order of arrival
	crossed  time.Duration // when the latest frame is past the steady part of the wire
	spare    [][]byte
}

// A flight is a frame on its way.
type flight struct {
	frame []byte
	due   time.Duration
}

// collect takes in the frames that the near host has sent.
func (p *pipe) collect(now time.Duration) {
	for range maxReads {
		frame := p.buffer()
		n, err := unix.Read(p.from, frame)
		if err != nil {
			p.spare = append(p.spare, frame)
			return
		}
		frame = frame[:n]
		if p.intercept == nil || !isIP(frame) {
			p.launch(frame, now)
			continue
		}
		for _, packet := range p.intercept(p.way, frame[ethernetHeader:]) {
			p.launch(append(append(p.buffer()[:0], frame[:ethernetHeader]...), packet...), now)
		}
		p.spare = append(p.spare, frame)
	}
}

func (p *pipe) launch(frame []byte, now time.Duration) {
	due, arrives := p.arrival(frame, now)
	if !arrives {
		p.spare = append(p.spare, frame)
		return
	}
	place := sort.Search(len(p.queue), func(i int) bool { return p.queue[i].due > due })
	p.queue = slices.Insert(p.queue, place, flight{frame, due})
}

// arrival takes a frame across the steady part of the wire, where none overtakes another, and then through the weather.
func (p *pipe) arrival(frame []byte, now time.Duration) (time.Duration, bool) {
	if p.drops(frame) || len(p.queue) == maxInFlight {
		return 0, false
	}
	p.crossed = max(p.crossed, now+p.wire.RTT/2+rand.N(p.wire.Jitter+1))
	return p.throughWeather(p.way, frame, p.crossed)
}

func (p *pipe) drops(frame []byte) bool {
	if p.wire.Silent&p.way != 0 {
		return true
	}
	if !isIP(frame) {
		return false
	}
	packet := frame[ethernetHeader:]
	return p.wire.MaxPacket > 0 && len(packet) > p.wire.MaxPacket ||
		p.wire.BlockUDP && protocol(packet) == unix.IPPROTO_UDP ||
		rand.Float64() < p.wire.Loss && !resolvesAddress(frame)
}

// deliver hands the frames that are due to the far host.
func (p *pipe) deliver(now time.Duration) {
	for len(p.queue) > 0 && p.queue[0].due <= now {
		frame := p.queue[0].frame
		p.queue = p.queue[1:]
		_, _ = unix.Write(p.to, frame) // fails while the interface is down, and the frame is rightly lost
		p.spare = append(p.spare, frame)
	}
}

func (p *pipe) buffer() []byte {
	last := len(p.spare) - 1
	if last < 0 {
		return make([]byte, maxFrame)
	}
	buffer := p.spare[last]
	p.spare = p.spare[:last]
	return buffer[:maxFrame]
}

const ipv4Header, ipv6Header = 20, 40

func isIP(frame []byte) bool {
	if len(frame) < ethernetHeader+ipv4Header {
		return false
	}
	kind := binary.BigEndian.Uint16(frame[12:])
	return kind == unix.ETH_P_IP || kind == unix.ETH_P_IPV6
}

// protocol returns what an IP packet, or the packet that it is a fragment of, carries.
func protocol(packet []byte) byte {
	switch {
	case packet[0]>>4 == 4:
		return packet[9]
	case packet[6] == unix.IPPROTO_FRAGMENT && len(packet) > ipv6Header:
		return packet[ipv6Header]
	default:
		return packet[6]
	}
}

// resolvesAddress reports whether random loss must spare a frame. A failure of ARP or of neighbour
// discovery would add outages of a second or more to the loss that was asked for.
func resolvesAddress(frame []byte) bool {
	return !isIP(frame) || isNeighbourDiscovery(frame[ethernetHeader:])
}

func isNeighbourDiscovery(packet []byte) bool {
	const solicitation, advertisement = 135, 136
	return protocol(packet) == unix.IPPROTO_ICMPV6 && len(packet) > ipv6Header &&
		(packet[ipv6Header] == solicitation || packet[ipv6Header] == advertisement)
}
