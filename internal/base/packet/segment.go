package packet

// Segments returns how many IP packets p stands for: at least one.
func Segments(p Packet, info Info) int {
	payload := len(p.Data) - info.PayloadOffset
	if p.SegmentSize <= 0 || payload <= p.SegmentSize {
		return 1
	}
	return (payload + p.SegmentSize - 1) / p.SegmentSize
}

// SegmentLen returns the length of the packet that CutSegment writes for i.
func SegmentLen(p Packet, info Info, i int) int {
	if p.SegmentSize <= 0 {
		return len(p.Data)
	}
	return min(info.PayloadOffset+p.SegmentSize, len(p.Data)-i*p.SegmentSize)
}

// CutSegment writes IP packet i of p to dst, which must have room for
// SegmentLen bytes, and returns its length. It is Partial if p is.
func CutSegment(dst []byte, p Packet, info Info, i int) int {
	dst = dst[:SegmentLen(p, info, i)]
	if len(dst) == len(p.Data) {
		return copy(dst, p.Data)
	}
	skipped := i * p.SegmentSize
	copy(dst, p.Data[:info.PayloadOffset])
	copy(dst[info.PayloadOffset:], p.Data[info.PayloadOffset+skipped:])

	if info.Src.Is4() {
		put16(dst, ipv4ID, get16(dst, ipv4ID)+uint16(i))
	}
	setLength(dst, &info, len(dst))
	if info.Protocol == TCP {
		tcp := dst[info.L4Offset:]
		put32(tcp, tcpSeq, get32(tcp, tcpSeq)+uint32(skipped))
		if i > 0 {
			tcp[tcpFlags] &^= CWR
		}
		if skipped+len(dst) < len(p.Data) {
			tcp[tcpFlags] &^= FIN | PSH
		}
	}
	return len(dst)
}

// CutSeeded returns the segments of p as new packets with finished checksums.
// It takes the pseudo-header's sum from p's checksum field, as FinishSeeded
// does, so it is right even when an option changes the pseudo-header.
// p must be a whole TCP or UDP datagram.
func CutSeeded(p Packet, info Info) []Packet {
	offset, _ := info.ChecksumOffset()
	field := info.L4Offset + offset
	segments := make([]Packet, Segments(p, info))
	for i := range segments {
		data := make([]byte, SegmentLen(p, info, i))
		CutSegment(data, p, info, i)
		shorter := uint16(len(p.Data) - len(data))
		put16(data, field, fold(uint64(get16(data, field))+uint64(^shorter)))
		FinishSeeded(data, info.L4Offset, offset)
		segments[i].Data = data
	}
	return segments
}

// setLength makes the headers describe a packet of the given length.
func setLength(header []byte, info *Info, length int) {
	if info.Src.Is4() {
		put16(header, ipv4Length, uint16(length))
		put16(header, ipv4Checksum, 0)
		put16(header, ipv4Checksum, ^sum(header[:info.L4Offset], 0))
	} else {
		put16(header, ipv6Length, uint16(length-ipv6HeaderLen))
	}
	if info.Protocol == UDP {
		put16(header, info.L4Offset+udpLength, uint16(length-info.L4Offset))
	}
}
