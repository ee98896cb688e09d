package device

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/packet"
)

const virtioHeaderLen = 10

// virtioHeader is Linux's struct virtio_net_hdr, which precedes each packet,
// in the host's byte order.
type virtioHeader struct {
	flags          uint8
	gsoType        uint8
	headerLen      uint16 // a hint only
	segmentSize    uint16
	checksumStart  uint16
	checksumOffset uint16 // from checksumStart
}

func decodeVirtio(b []byte) virtioHeader {
	return virtioHeader{
		flags:          b[0],
		gsoType:        b[1],
		headerLen:      binary.NativeEndian.Uint16(b[2:]),
		segmentSize:    binary.NativeEndian.Uint16(b[4:]),
		checksumStart:  binary.NativeEndian.Uint16(b[6:]),
		checksumOffset: binary.NativeEndian.Uint16(b[8:]),
	}
}

func (h virtioHeader) encode(b []byte) {
	b[0], b[1] = h.flags, h.gsoType
	binary.NativeEndian.PutUint16(b[2:], h.headerLen)
	binary.NativeEndian.PutUint16(b[4:], h.segmentSize)
	binary.NativeEndian.PutUint16(b[6:], h.checksumStart)
	binary.NativeEndian.PutUint16(b[8:], h.checksumOffset)
}

// virtioFor describes a run to the kernel. Data marked as needing a checksum
// is trusted as it is, and is summed only if it goes on to a real wire.
func virtioFor(run *packet.Run) virtioHeader {
	if !run.Seeded {
		return virtioHeader{}
	}
	offset, _ := run.Info.ChecksumOffset()
	h := virtioHeader{
		flags:          unix.VIRTIO_NET_HDR_F_NEEDS_CSUM,
		headerLen:      uint16(run.Info.PayloadOffset),
		segmentSize:    uint16(run.SegmentSize),
		checksumStart:  uint16(run.Info.L4Offset),
		checksumOffset: uint16(offset),
	}
	switch {
	case run.SegmentSize == 0:
	case run.Info.Protocol == packet.UDP:
		h.gsoType = unix.VIRTIO_NET_HDR_GSO_UDP_L4
	case run.Info.Src.Is4():
		h.gsoType = unix.VIRTIO_NET_HDR_GSO_TCPV4
	default:
		h.gsoType = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	return h
}

// appendPackets appends the packet that h describes, unless it is nonsense.
//
// A checksum stays undone only if the far end can work out from the headers
// alone what is missing. That rules out a tunnelled packet, whose inner
// checksum is the one meant, and options, which may alter the pseudo-header.
func (h virtioHeader) appendPackets(packets []packet.Packet, data []byte) []packet.Packet {
	if h.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 && h.gsoType == unix.VIRTIO_NET_HDR_GSO_NONE {
		return append(packets, packet.Packet{Data: data})
	}
	p := packet.Packet{Data: data, Partial: true, SegmentSize: int(h.segmentSize)}
	info, _ := packet.Parse(data)
	offset, whole := info.ChecksumOffset()
	// Segments that a network card merged come with no checksum to be done.
	outermost := whole && (h.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 ||
		int(h.checksumStart) == info.L4Offset && int(h.checksumOffset) == offset)
	switch {
	case outermost && !info.HasOptions():
		return append(packets, p)
	case outermost:
		return append(packets, packet.CutSeeded(p, info)...)
	case p.SegmentSize == 0 && packet.FinishSeeded(data, int(h.checksumStart), int(h.checksumOffset)):
		return append(packets, packet.Packet{Data: data})
	}
	return packets
}
