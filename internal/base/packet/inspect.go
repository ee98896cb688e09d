package packet

import "net/netip"

// The IPv4 options that matter to Evasive.
const (
	optionEnd         = 0
	optionPad         = 1
	optionLooseRoute  = 131
	optionStrictRoute = 137
)

// IsICMP reports whether the packet is ICMP of its own IP version.
func (f Flow) IsICMP() bool {
	return f.Protocol == ICMP && f.Src.Is4() || f.Protocol == ICMPv6 && f.Src.Is6()
}

// IsEchoRequest reports whether the packet is a ping.
func (i *Info) IsEchoRequest() bool { return i.isICMPType(8, 128) }

// IsEchoReply reports whether the packet answers a ping.
func (i *Info) IsEchoReply() bool { return i.isICMPType(0, 129) }

// IsICMPError reports whether the packet says that another was unreachable, too big, too old or malformed.
func (i *Info) IsICMPError() bool {
	return i.isICMPType(3, 1) || i.isICMPType(3, 2) || i.isICMPType(11, 3) || i.isICMPType(12, 4)
}

func (i *Info) isICMPType(v4, v6 uint8) bool {
	if !i.IsICMP() || i.Fragment.Offset != 0 {
		return false
	}
	return i.Protocol == ICMP && i.ICMPType == v4 || i.Protocol == ICMPv6 && i.ICMPType == v6
}

// ParseQuoted reads the start of a packet, as an ICMP error quotes it. The
// result has the flow and the ICMP fields, and no TCP flags.
func ParseQuoted(data []byte) (info Info, ok bool) {
	const quotedTransport = 8
	switch {
	case len(data) >= ipv4HeaderLen && data[0]>>4 == 4:
		info.parseIPv4(data) // The stated length is that of the whole packet.
		ok = info.L4Offset >= ipv4HeaderLen
	case len(data) >= ipv6HeaderLen && data[0]>>4 == 6:
		info.L4Offset, info.Protocol = ipv6HeaderLen, data[ipv6Next]
		info.Src, info.Dst = netip.AddrFrom16([16]byte(data[ipv6Src:])), netip.AddrFrom16([16]byte(data[ipv6Dst:]))
		ok = info.parseExtensions(data)
	}
	if !ok || info.Fragment.Offset != 0 || len(data) < info.L4Offset+quotedTransport {
		return Info{}, false
	}
	switch l4 := data[info.L4Offset:]; info.Protocol {
	case TCP, UDP:
		info.SrcPort, info.DstPort = get16(l4, 0), get16(l4, 2)
	case ICMP, ICMPv6:
		info.parseICMP(l4)
	}
	return info, true
}

// Evasive reports whether a parsed packet may end up somewhere other than its Flow says:
// it names a route to follow, or is fragmented so that one piece could overwrite another's ports or flags.
func Evasive(data []byte, info *Info) bool {
	switch {
	case !info.HasOptions():
		return false
	case info.Src.Is4():
		return namesRoute(data[ipv4HeaderLen:info.L4Offset])
	case info.Fragment.Offset != 0 && info.Fragment.Offset < tcpHeaderLen:
		return true // A host believes only the first fragment about the protocol.
	}
	walk := Info{L4Offset: ipv6HeaderLen, Flow: Flow{Protocol: data[ipv6Next]}}
	for walk.L4Offset < info.L4Offset {
		if walk.Protocol == routingHeader || walk.Fragmented() || !walk.parseExtension(data[walk.L4Offset:]) {
			return true
		}
	}
	return false
}

// namesRoute is also true of IPv4 options that cannot be read.
func namesRoute(options []byte) bool {
	for len(options) > 0 && options[0] != optionEnd {
		switch kind := options[0]; {
		case kind == optionPad:
			options = options[1:]
		case kind == optionLooseRoute || kind == optionStrictRoute || len(options) < 2 || options[1] < 2 || int(options[1]) > len(options):
			return true
		default:
			options = options[options[1]:]
		}
	}
	return false
}
