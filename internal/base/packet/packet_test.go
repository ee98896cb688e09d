package packet_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
)

type spec = packettest.Spec

func flow(version int, protocol uint8) packet.Flow {
	src, dst := "100.88.0.1", "100.88.0.2"
	if version == 6 {
		src, dst = "fd00::1", "fd00::2"
	}
	f := packet.Flow{Src: netip.MustParseAddr(src), Dst: netip.MustParseAddr(dst), Protocol: protocol}
	if protocol == packet.TCP || protocol == packet.UDP {
		f.SrcPort, f.DstPort = 1000, 443
	}
	return f
}

func noise(r *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

// randomSpec returns a TCP or UDP packet with no payload and no IP options.
func randomSpec(r *rand.Rand) spec {
	return spec{
		Flow:  flow(4+2*r.IntN(2), []uint8{packet.TCP, packet.UDP}[r.IntN(2)]),
		Class: uint8(r.Uint32()), ID: -uint16(r.IntN(20)), MayFragment: true,
		Seq: -r.Uint32N(5000), Ack: r.Uint32(), Flags: packet.ACK, Window: uint16(r.Uint32()),
		TCPOptions: noise(r, 4*r.IntN(11)),
	}
}

// partial returns s as a Partial packet, with rubbish for a checksum.
func partial(s spec) packet.Packet {
	data := s.Bytes()
	info, _ := packet.Parse(data)
	offset, _ := info.ChecksumOffset()
	data[info.L4Offset+offset] ^= 0x5a
	return packet.Packet{Data: data, Partial: true}
}

// plainCut builds each segment of s from nothing.
func plainCut(s spec, size int) (segments []spec) {
	for payload := range slices.Chunk(s.Payload, size) {
		segment := s
		segment.Payload = payload
		segment.ID += uint16(len(segments))
		segment.Seq += uint32(len(segments) * size)
		if len(segments) > 0 {
			segment.Flags &^= packet.CWR
		}
		if (len(segments)+1)*size < len(s.Payload) {
			segment.Flags &^= packet.FIN | packet.PSH
		}
		segments = append(segments, segment)
	}
	return segments
}

// cut returns the finished segments of p.
func cut(p packet.Packet) (segments [][]byte) {
	info, _ := packet.Parse(p.Data)
	for i := range packet.Segments(p, info) {
		data := make([]byte, packet.SegmentLen(p, info, i))
		data = data[:packet.CutSegment(data, p, info, i)]
		packet.Finish(packet.Packet{Data: data, Partial: p.Partial})
		segments = append(segments, data)
	}
	return segments
}

func with(data []byte, at int, b ...byte) []byte {
	data = bytes.Clone(data)
	copy(data[at:], b)
	return data
}

// ipv6 returns a packet whose header is followed by rest.
func ipv6(next uint8, rest ...[]byte) []byte {
	data := slices.Concat(spec{Flow: flow(6, packet.UDP)}.Bytes()[:40], slices.Concat(rest...))
	binary.BigEndian.PutUint16(data[4:], uint16(len(data)-40))
	return with(data, 6, next)
}

var (
	tcp4      = spec{Flow: flow(4, packet.TCP), ID: 7, Flags: packet.SYN, Payload: []byte("data")}.Bytes()
	udp4      = spec{Flow: flow(4, packet.UDP), ID: 7, Payload: []byte("data")}.Bytes()
	udpHeader = []byte{1000 >> 8, 1000 & 0xff, 443 >> 8, 443 & 0xff, 0, 8, 0, 0}
)

func extension(next uint8) []byte { return []byte{next, 0, 0, 0, 0, 0, 0, 0} }

func fragmentHeader(next, offsetAndMore uint8) []byte {
	return []byte{next, 0, 0, offsetAndMore, 1, 2, 3, 4}
}

func portless(f packet.Flow) packet.Flow {
	f.SrcPort, f.DstPort = 0, 0
	return f
}

var parseCases = map[string]struct {
	data []byte
	want packet.Info
}{
	"TCP": {tcp4, packet.Info{Flow: flow(4, packet.TCP), TCPFlags: packet.SYN, L4Offset: 20, PayloadOffset: 40}},
	"options": {
		spec{Flow: flow(4, packet.TCP), Class: 46<<2 | 1, IPOptions: make([]byte, 8), TCPOptions: make([]byte, 12)}.Bytes(),
		packet.Info{Flow: flow(4, packet.TCP), DSCP: 46, ECN: 1, L4Offset: 28, PayloadOffset: 60},
	},
	"echo": {
		spec{Flow: flow(6, packet.ICMPv6), Class: 46<<2 | 2, ICMPType: 128, ICMPID: 9}.Bytes(),
		packet.Info{Flow: flow(6, packet.ICMPv6), DSCP: 46, ECN: 2, ICMPType: 128, ICMPID: 9, L4Offset: 40, PayloadOffset: 48},
	},
	"other protocol": {with(udp4, 9, 47), packet.Info{Flow: flow(4, 47), L4Offset: 20, PayloadOffset: 20}},
	"first IPv4 fragment": {
		with(with(udp4, 6, 0x20, 0), 24, 9, 0),
		packet.Info{Flow: flow(4, packet.UDP), Fragment: packet.Fragment{ID: 7, More: true}, L4Offset: 20, PayloadOffset: 28},
	},
	"last IPv4 fragment": {
		with(udp4, 6, 0, 3),
		packet.Info{Flow: portless(flow(4, packet.UDP)), Fragment: packet.Fragment{ID: 7, Offset: 24}, L4Offset: 20, PayloadOffset: 20},
	},
	"first IPv6 fragment": {
		ipv6(0, extension(43), extension(44), fragmentHeader(60, 1), extension(17), udpHeader),
		packet.Info{Flow: flow(6, packet.UDP), Fragment: packet.Fragment{ID: 0x01020304, More: true}, L4Offset: 72, PayloadOffset: 80},
	},
	"later IPv6 fragment": {
		ipv6(44, fragmentHeader(60, 16), []byte{1}),
		packet.Info{Flow: flow(6, 60), Fragment: packet.Fragment{ID: 0x01020304, Offset: 16}, L4Offset: 48, PayloadOffset: 48},
	},
	"atomic IPv6 fragment": {
		ipv6(44, fragmentHeader(17, 0), udpHeader),
		packet.Info{Flow: flow(6, packet.UDP), L4Offset: 48, PayloadOffset: 56},
	},
	"eight extensions": {
		ipv6(60, bytes.Repeat(extension(60), 7), extension(17), udpHeader),
		packet.Info{Flow: flow(6, packet.UDP), L4Offset: 104, PayloadOffset: 112},
	},
}

func TestParse(t *testing.T) {
	for name, c := range parseCases {
		if got, ok := packet.Parse(c.data); !ok || got != c.want {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, ok, c.want)
		}
		for n := range len(c.data) {
			if _, ok := packet.Parse(c.data[:n]); ok {
				t.Errorf("%s: accepted when cut to %d bytes", name, n)
			}
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for name, data := range map[string][]byte{
		"version 5":                   with(tcp4, 0, 0x55),
		"IPv4 header too short":       with(tcp4, 0, 0x44),
		"IPv4 header past the end":    with(tcp4, 0, 0x4f),
		"trailing byte":               append(bytes.Clone(tcp4), 0),
		"TCP header too short":        with(tcp4, 32, 0x40),
		"TCP header past the end":     with(tcp4, 32, 0x70),
		"UDP length too small":        with(udp4, 24, 0, 7),
		"UDP length past the end":     with(udp4, 24, 0, 13),
		"tiny first fragment":         with(with(udp4, 9, packet.TCP), 6, 0x20, 0),
		"fragment over the TCP flags": with(tcp4, 6, 0, 1),
		"ports in a later fragment":   ipv6(44, fragmentHeader(60, 1), extension(17)),
		"fragment of a fragment":      ipv6(44, fragmentHeader(44, 1), fragmentHeader(17, 0), udpHeader),
		"extension past the end":      ipv6(60, with(extension(17), 1, 2), udpHeader),
		"nine extensions":             ipv6(60, bytes.Repeat(extension(60), 8), extension(17), udpHeader),
		"short ICMP":                  ipv6(packet.ICMPv6, make([]byte, 7)),
	} {
		if info, ok := packet.Parse(data); ok || info != (packet.Info{}) {
			t.Errorf("%s: got %+v, %v", name, info, ok)
		}
	}
}

func TestFinishSeededMatchesPlainSum(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for n := 2; n < 300; n++ {
		for _, data := range [][]byte{noise(r, n), bytes.Repeat([]byte{0xff}, n), make([]byte, n)} {
			want := packettest.Checksum(data)
			if want == 0 {
				want = 0xffff
			}
			if !packet.FinishSeeded(data, 0, 0) || binary.BigEndian.Uint16(data) != want {
				t.Fatalf("%d bytes: got %x, want %x", n, data[:2], want)
			}
		}
	}
	if packet.FinishSeeded(make([]byte, 9), 4, 4) {
		t.Error("accepted a field past the end")
	}
}

func TestCutMatchesPlainSegments(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 0))
	for range 500 {
		s := randomSpec(r)
		s.Flags, s.Payload = uint8(r.Uint32()), noise(r, 1+r.IntN(2000))
		if r.IntN(2) == 0 {
			s.IPOptions = make([]byte, map[bool]int{true: 8, false: 14}[s.Src.Is4()])
		}
		p := partial(s)
		p.SegmentSize = 20 + r.IntN(600)
		var want, seeded [][]byte
		for _, segment := range plainCut(s, p.SegmentSize) {
			want = append(want, segment.Bytes())
		}
		if got := cut(p); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("cut by %d:\n got %x\nwant %x", p.SegmentSize, got, want)
		}
		run := new(packet.Coalescer).Coalesce([]packet.Packet{p})[0] // seeds the checksum
		for _, segment := range packet.CutSeeded(p, run.Info) {
			seeded = append(seeded, segment.Data)
		}
		if !slices.EqualFunc(seeded, want, bytes.Equal) {
			t.Fatalf("cut by %d with a seed:\n got %x\nwant %x", p.SegmentSize, seeded, want)
		}
	}
}

func FuzzParseAndCut(f *testing.F) {
	for _, c := range parseCases {
		f.Add(c.data, uint8(3))
	}
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		info, ok := packet.Parse(data)
		if info.L4Offset > info.PayloadOffset || info.PayloadOffset > len(data) {
			t.Fatalf("offsets out of range: %+v", info)
		}
		if _, whole := info.ChecksumOffset(); !ok || !whole {
			return
		}
		var payload []byte
		for _, segment := range cut(packet.Packet{Data: data, Partial: true, SegmentSize: int(size)}) {
			if got, ok := packet.Parse(segment); !ok || got.Flow != info.Flow {
				t.Fatalf("bad segment %x", segment)
			}
			payload = append(payload, segment[info.PayloadOffset:]...)
		}
		if !bytes.Equal(payload, data[info.PayloadOffset:]) {
			t.Fatal("the payload changed")
		}
	})
}
