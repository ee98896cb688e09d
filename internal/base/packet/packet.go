// Package packet reads, cuts and joins IP packets. It does no I/O and
// allocates nothing per packet.
//
// A device hands over TCP and UDP data in packets of up to 64 KiB whose
// checksum is yet to be computed. The sender cuts these at segment boundaries,
// so that each frame stands alone and one loss costs one segment, and the
// receiver joins the segments again. Nobody sums the payload on the way: the
// tunnel's AEAD protects it, and the receiving stack is told so.
package packet

import "net/netip"

// MTU is the largest IP packet that the overlay carries. With every header, and a
// path of up to nine relays, its frame crosses a 1,500-byte IPv6 link whole.
const MTU = 1360

// MaxSize is the largest IP packet: an IPv6 header and a full payload.
const MaxSize = ipv6HeaderLen + 0xffff

// Packet is one IP packet, with the work that its sender has left undone.
type Packet struct {
	Data []byte
	// Partial means that the TCP or UDP checksum is yet to be computed. The
	// checksum field then holds arbitrary bytes.
	Partial bool
	// SegmentSize, if positive, means that Data stands for several packets,
	// each with this much payload but the last. It implies Partial.
	SegmentSize int
}

// IP protocol numbers.
const (
	ICMP   = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
)

// TCP flags.
const (
	FIN = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
)

// Flow names one direction of a conversation. The ports are zero unless the
// packet holds a TCP or UDP header.
type Flow struct {
	Src, Dst         netip.Addr
	Protocol         uint8
	SrcPort, DstPort uint16
}

// Reverse returns the flow of the replies.
func (f Flow) Reverse() Flow {
	return Flow{Src: f.Dst, Dst: f.Src, Protocol: f.Protocol, SrcPort: f.DstPort, DstPort: f.SrcPort}
}

// Fragment places a packet within its datagram. It is zero for a whole one.
// Only the fragment at offset 0 has ports, flags or an ICMP type.
type Fragment struct {
	ID     uint32
	Offset uint16 // in bytes
	More   bool
}

// Info is what Parse finds in a packet's headers.
type Info struct {
	Flow
	Fragment Fragment

	DSCP, ECN          uint8
	TCPFlags           uint8
	ICMPType, ICMPCode uint8
	ICMPID             uint16 // meaningful in echo requests and replies

	// L4Offset is where the IP header, with its options or extension headers,
	// ends. PayloadOffset is where the TCP, UDP or ICMP header ends, or
	// L4Offset if the packet has none.
	L4Offset, PayloadOffset int
}

// Fragmented reports whether the packet is only a part of its datagram.
func (i *Info) Fragmented() bool { return i.Fragment.More || i.Fragment.Offset != 0 }

// ChecksumOffset returns where the checksum lies, counted from L4Offset. It is
// false unless the packet is a whole TCP or UDP datagram, the only kind that
// can be Partial.
func (i *Info) ChecksumOffset() (int, bool) {
	switch {
	case i.Fragmented():
		return 0, false
	case i.Protocol == TCP:
		return tcpChecksum, true
	case i.Protocol == UDP:
		return udpChecksum, true
	}
	return 0, false
}

// HasOptions reports whether there are IPv4 options or IPv6 extension headers.
func (i *Info) HasOptions() bool {
	if i.Src.Is4() {
		return i.L4Offset != ipv4HeaderLen
	}
	return i.L4Offset != ipv6HeaderLen
}
