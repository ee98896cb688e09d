package packet

import (
	"encoding/binary"
	"net/netip"
)

// Header sizes, and the offsets of fields within their headers.
const (
	ipv4HeaderLen = 20
	ipv4Length    = 2
	ipv4ID        = 4
	ipv4Fragment  = 6
	ipv4Protocol  = 9
	ipv4Checksum  = 10
	ipv4Src       = 12
	ipv4Dst       = 16

	ipv6HeaderLen = 40
	ipv6Length    = 4
	ipv6Next      = 6
	ipv6Src       = 8
	ipv6Dst       = 24

	tcpHeaderLen  = 20
	tcpSeq        = 4
	tcpAck        = 8
	tcpDataOffset = 12
	tcpFlags      = 13
	tcpWindow     = 14
	tcpChecksum   = 16
	tcpUrgent     = 18

	udpHeaderLen = 8
	udpLength    = 4
	udpChecksum  = 6

	icmpHeaderLen = 8
)

// The bits of the IPv4 fragment field.
const (
	ipv4DontFragment  = 0x4000
	ipv4MoreFragments = 0x2000
	ipv4OffsetMask    = 0x1fff
)

// The IPv6 extension headers that a host steps over to reach the transport
// header. AH and ESP count as protocols of their own.
const (
	hopByHopHeader    = 0
	routingHeader     = 43
	fragmentHeader    = 44
	destinationHeader = 60

	extensionUnit = 8
	// maxExtensions is above the five that RFC 8200 section 4.1 provides for.
	maxExtensions = 8
)

func get16(b []byte, at int) uint16    { return binary.BigEndian.Uint16(b[at:]) }
func get32(b []byte, at int) uint32    { return binary.BigEndian.Uint32(b[at:]) }
func put16(b []byte, at int, v uint16) { binary.BigEndian.PutUint16(b[at:], v) }
func put32(b []byte, at int, v uint32) { binary.BigEndian.PutUint32(b[at:], v) }

// Parse reads the headers of an IPv4 or IPv6 packet. It refuses one whose
// stated length is not len(data), whose headers are cut short, or that is
// fragmented so as to hide its ports from a filter (RFC 1858, RFC 7112).
// It verifies no checksum.
func Parse(data []byte) (info Info, ok bool) {
	switch {
	case len(data) >= ipv4HeaderLen && data[0]>>4 == 4:
		ok = info.parseIPv4(data)
	case len(data) >= ipv6HeaderLen && data[0]>>4 == 6:
		ok = info.parseIPv6(data)
	}
	if !ok || !info.parseTransport(data[info.L4Offset:]) {
		return Info{}, false
	}
	return info, true
}

func (i *Info) parseIPv4(data []byte) bool {
	i.L4Offset = int(data[0]&0xf) * 4
	i.DSCP, i.ECN = data[1]>>2, data[1]&3
	i.Protocol = data[ipv4Protocol]
	i.Src = netip.AddrFrom4([4]byte(data[ipv4Src:]))
	i.Dst = netip.AddrFrom4([4]byte(data[ipv4Dst:]))
	if f := get16(data, ipv4Fragment); f&(ipv4MoreFragments|ipv4OffsetMask) != 0 {
		i.Fragment = Fragment{
			ID:     uint32(get16(data, ipv4ID)),
			Offset: (f & ipv4OffsetMask) * 8,
			More:   f&ipv4MoreFragments != 0,
		}
	}
	return i.L4Offset >= ipv4HeaderLen && i.L4Offset <= len(data) && int(get16(data, ipv4Length)) == len(data)
}

func (i *Info) parseIPv6(data []byte) bool {
	i.L4Offset = ipv6HeaderLen
	class := data[0]<<4 | data[1]>>4
	i.DSCP, i.ECN = class>>2, class&3
	i.Protocol = data[ipv6Next]
	i.Src = netip.AddrFrom16([16]byte(data[ipv6Src:]))
	i.Dst = netip.AddrFrom16([16]byte(data[ipv6Dst:]))
	return ipv6HeaderLen+int(get16(data, ipv6Length)) == len(data) && i.parseExtensions(data)
}

func (i *Info) parseExtensions(data []byte) bool {
	// What follows the fragment header of a later fragment is payload.
	for n := 0; isExtension(i.Protocol) && i.Fragment.Offset == 0; n++ {
		if n == maxExtensions || !i.parseExtension(data[i.L4Offset:]) {
			return false
		}
	}
	return true
}

func isExtension(protocol uint8) bool {
	return protocol == hopByHopHeader || protocol == routingHeader ||
		protocol == fragmentHeader || protocol == destinationHeader
}

func (i *Info) parseExtension(header []byte) bool {
	size := extensionUnit
	switch {
	case len(header) < size:
		return false
	case i.Protocol != fragmentHeader:
		size += int(header[1]) * extensionUnit
	case i.Fragmented():
		return false // fragments of fragments
	default:
		f := get16(header, 2)
		if offset, more := f&^7, f&1 != 0; offset != 0 || more {
			i.Fragment = Fragment{ID: get32(header, 4), Offset: offset, More: more}
		}
	}
	i.Protocol = header[0]
	i.L4Offset += size
	return size <= len(header)
}

func (i *Info) parseTransport(l4 []byte) bool {
	i.PayloadOffset = i.L4Offset
	if i.Fragment.Offset != 0 {
		// A later fragment must not overwrite the flags that the first one showed.
		return i.Protocol != TCP || i.Fragment.Offset >= tcpHeaderLen
	}
	switch i.Protocol {
	case TCP:
		return i.parseTCP(l4)
	case UDP:
		return i.parseUDP(l4)
	case ICMP, ICMPv6:
		return i.parseICMP(l4)
	}
	return true
}

func (i *Info) parseTCP(l4 []byte) bool {
	if len(l4) < tcpHeaderLen {
		return false
	}
	size := int(l4[tcpDataOffset]>>4) * 4
	i.SrcPort, i.DstPort, i.TCPFlags = get16(l4, 0), get16(l4, 2), l4[tcpFlags]
	i.PayloadOffset += size
	return size >= tcpHeaderLen && size <= len(l4)
}

func (i *Info) parseUDP(l4 []byte) bool {
	if len(l4) < udpHeaderLen {
		return false
	}
	size := int(get16(l4, udpLength))
	i.SrcPort, i.DstPort = get16(l4, 0), get16(l4, 2)
	i.PayloadOffset += udpHeaderLen
	return size >= udpHeaderLen && (size <= len(l4) || i.Fragment.More)
}

func (i *Info) parseICMP(l4 []byte) bool {
	if len(l4) < icmpHeaderLen {
		return false
	}
	i.ICMPType, i.ICMPCode, i.ICMPID = l4[0], l4[1], get16(l4, 4)
	i.PayloadOffset += icmpHeaderLen
	return true
}
