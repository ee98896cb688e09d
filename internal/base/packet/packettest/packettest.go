// Package packettest builds IP packets for tests, in the plainest way. It
// shares no code with package packet, so each is a check on the other.
package packettest

import (
	"encoding/binary"
	"slices"

	"github.com/overlayd/overlayd/internal/base/packet"
)

// Spec describes a TCP, UDP or ICMP packet. The IP version is that of Src.
type Spec struct {
	packet.Flow
	Class uint8 // DSCP and ECN

	ID          uint16 // IPv4 only
	MayFragment bool   // IPv4 only
	// IPOptions are IPv4 options, in multiples of 4 bytes, or the options of
	// an IPv6 destination header, 2 bytes short of a multiple of 8.
	IPOptions []byte

	Seq, Ack   uint32
	Flags      uint8
	Window     uint16
	TCPOptions []byte // in multiples of 4 bytes

	ICMPType uint8
	ICMPID   uint16

	Payload []byte
}

// Bytes returns the packet, with correct lengths and checksums.
func (s Spec) Bytes() []byte {
	l4, field := s.transportHeader()
	l4 = append(l4, s.Payload...)
	var pseudo []byte
	if s.Protocol != packet.ICMP {
		pseudo = slices.Concat(s.Src.AsSlice(), s.Dst.AsSlice(), []byte{0, s.Protocol}, be16(uint16(len(l4))))
	}
	checksum := Checksum(slices.Concat(pseudo, l4))
	if checksum == 0 {
		checksum = 0xffff
	}
	copy(l4[field:], be16(checksum))
	if s.Src.Is4() {
		return append(s.ipv4Header(len(l4)), l4...)
	}
	return append(s.ipv6Header(len(l4)), l4...)
}

// transportHeader also returns the offset of the header's empty checksum field.
func (s Spec) transportHeader() ([]byte, int) {
	ports := slices.Concat(be16(s.SrcPort), be16(s.DstPort))
	switch s.Protocol {
	case packet.TCP:
		words := byte(5 + len(s.TCPOptions)/4)
		return slices.Concat(ports, be32(s.Seq), be32(s.Ack), []byte{words << 4, s.Flags},
			be16(s.Window), be32(0), s.TCPOptions), 16
	case packet.UDP:
		return slices.Concat(ports, be16(uint16(8+len(s.Payload))), be16(0)), 6
	}
	return slices.Concat([]byte{s.ICMPType, 0, 0, 0}, be16(s.ICMPID), be16(0)), 2
}

func (s Spec) ipv4Header(l4Len int) []byte {
	size, flags := 20+len(s.IPOptions), uint16(0x4000)
	if s.MayFragment {
		flags = 0
	}
	header := slices.Concat([]byte{0x40 | byte(size/4), s.Class}, be16(uint16(size+l4Len)), be16(s.ID), be16(flags),
		[]byte{64, s.Protocol, 0, 0}, s.Src.AsSlice(), s.Dst.AsSlice(), s.IPOptions)
	copy(header[10:], be16(Checksum(header)))
	return header
}

func (s Spec) ipv6Header(l4Len int) []byte {
	next, extension := s.Protocol, []byte(nil)
	if len(s.IPOptions) > 0 {
		next, extension = 60, slices.Concat([]byte{s.Protocol, byte(len(s.IPOptions) / 8)}, s.IPOptions)
	}
	return slices.Concat(be32(6<<28|uint32(s.Class)<<20), be16(uint16(len(extension)+l4Len)), []byte{next, 64},
		s.Src.AsSlice(), s.Dst.AsSlice(), extension)
}

// Checksum returns the Internet checksum of data.
func Checksum(data []byte) uint16 {
	total := 0
	for i, b := range data {
		total += int(b) << (8 * (1 - i%2))
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return ^uint16(total)
}

func be16(v uint16) []byte { return binary.BigEndian.AppendUint16(nil, v) }
func be32(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }
