package packet

import "bytes"

const (
	// MaxParts bounds the packets in a Run. Linux before 6.9 takes no more
	// than 64 UDP segments.
	MaxParts = 64
	// maxRunLen is what the IPv4 length field can state.
	maxRunLen = 0xffff
	// maxInterleaved is how many runs back a packet looks for its own flow. It
	// keeps the work linear when every packet is of another flow.
	maxInterleaved = 64
)

// A Run is one or more packets of a flow, joined into one.
type Run struct {
	// Parts make up the packet when laid end to end: the first packet, its
	// headers rewritten to describe the whole, then the payloads of the others.
	Parts [][]byte
	Info  Info
	// Seeded means that the checksum field holds the sum of the pseudo-header,
	// and that the data needs no checking. It is true of every joined run.
	Seeded bool
	// SegmentSize is the payload of the first packet if others joined it, or 0.
	SegmentSize int

	first, last []byte
	count       int
	length      int
	open        bool // another packet may join
}

// Len returns the total length of the parts.
func (r *Run) Len() int { return r.length }

// FinishChecksum computes the checksum of data, which holds the parts laid end
// to end, for a device that cannot take a Seeded run as it is.
func (r *Run) FinishChecksum(data []byte) {
	if r.Seeded {
		offset, _ := r.Info.ChecksumOffset()
		FinishSeeded(data, r.Info.L4Offset, offset)
	}
}

// A Coalescer joins consecutive segments, as a network card's receive offload
// does, without copying them. The zero value joins nothing, and only prepares
// the checksums. It is not safe for concurrent use.
type Coalescer struct {
	TCP, UDP bool // what the device can take joined

	runs  []Run
	runOf []int // by packet
	parts [][]byte
}

// Coalesce groups single packets into runs, keeping the order within each
// flow. It alters their headers. The result is valid until the next call.
// A packet that cannot be parsed makes a run of its own, unchanged.
func (c *Coalescer) Coalesce(packets []Packet) []Run {
	c.runs, c.runOf = c.runs[:0], c.runOf[:0]
	for _, p := range packets {
		c.runOf = append(c.runOf, c.place(p, len(packets) > 1))
	}
	c.gather(packets)
	for i := range c.runs {
		c.runs[i].finish()
	}
	return c.runs
}

// place adds p to the latest run of its flow, or starts one, and returns the
// run's index.
func (c *Coalescer) place(p Packet, company bool) int {
	info, _ := Parse(p.Data)
	_, whole := info.ChecksumOffset()
	// Joining discards checksums, so one that came from beyond the overlay
	// must be right, or a damaged segment would be passed off as sound.
	joinable := company && whole && c.takes(p.Data, &info) && (p.Partial || checksumValid(p.Data, &info))
	if joinable {
		if i := c.latest(&info.Flow); i >= 0 && c.runs[i].join(p.Data, &info) {
			return i
		}
	}
	c.runs = append(c.runs, Run{
		Info: info, Seeded: p.Partial && whole,
		first: p.Data, last: p.Data, count: 1, length: len(p.Data),
		open: joinable && info.TCPFlags&(PSH|FIN) == 0,
	})
	return len(c.runs) - 1
}

// takes reports whether a packet is of a kind that may be part of a run.
func (c *Coalescer) takes(data []byte, info *Info) bool {
	if info.HasOptions() || info.PayloadOffset == len(data) {
		return false
	}
	if info.Protocol == TCP {
		return c.TCP && info.TCPFlags&^(PSH|FIN|ECE) == ACK
	}
	return c.UDP && int(get16(data, info.L4Offset+udpLength)) == len(data)-info.L4Offset
}

func (c *Coalescer) latest(flow *Flow) int {
	for i := len(c.runs) - 1; i >= max(0, len(c.runs)-maxInterleaved); i-- {
		if other := &c.runs[i].Info.Flow; other.SrcPort == flow.SrcPort && *other == *flow {
			return i
		}
	}
	return -1
}

// gather gives each run its stretch of c.parts, and fills it.
func (c *Coalescer) gather(packets []Packet) {
	if len(c.parts) < len(packets) {
		c.parts = make([][]byte, 2*len(packets))
	}
	free := c.parts
	for i := range c.runs {
		r := &c.runs[i]
		r.Parts, free = free[:0:r.count], free[r.count:]
	}
	for i, p := range packets {
		r := &c.runs[c.runOf[i]]
		if len(r.Parts) > 0 {
			p.Data = p.Data[r.Info.PayloadOffset:]
		}
		r.Parts = append(r.Parts, p.Data)
	}
}

// join adds a packet of the run's flow, if cutting the run would give it back.
func (r *Run) join(data []byte, info *Info) bool {
	payload := len(data) - info.PayloadOffset
	if !r.open || info.PayloadOffset != r.Info.PayloadOffset || len(data) > len(r.first) ||
		r.length+payload > maxRunLen || !ipFollows(r.last, data, info) ||
		info.Protocol == TCP && !tcpFollows(r.last, data, info) {
		return false
	}
	r.last = data
	r.count++
	r.length += payload
	r.Info.TCPFlags = info.TCPFlags
	r.open = len(data) == len(r.first) && r.count < MaxParts && info.TCPFlags&(PSH|FIN) == 0
	return true
}

// ipFollows compares traffic class, flow label, fragment flags and hop limit.
// An IPv4 id matters only if the packet may be fragmented (RFC 6864).
func ipFollows(previous, next []byte, info *Info) bool {
	if !info.Src.Is4() {
		return get32(previous, 0) == get32(next, 0) && get16(previous, ipv6Next) == get16(next, ipv6Next)
	}
	return get16(previous, 0) == get16(next, 0) && get32(previous, ipv4Fragment) == get32(next, ipv4Fragment) &&
		(get16(next, ipv4Fragment)&ipv4DontFragment != 0 || get16(previous, ipv4ID)+1 == get16(next, ipv4ID))
}

func tcpFollows(previous, next []byte, info *Info) bool {
	a, b := previous[info.L4Offset:info.PayloadOffset], next[info.L4Offset:info.PayloadOffset]
	return get32(a, tcpSeq)+uint32(len(previous)-info.PayloadOffset) == get32(b, tcpSeq) &&
		get32(a, tcpAck) == get32(b, tcpAck) &&
		get16(a, tcpDataOffset) == get16(b, tcpDataOffset)&^(PSH|FIN) &&
		get16(a, tcpWindow) == get16(b, tcpWindow) &&
		bytes.Equal(a[tcpUrgent:], b[tcpUrgent:])
}

// finish makes the first packet's headers describe the run.
func (r *Run) finish() {
	if r.count > 1 {
		r.Seeded = true
		r.SegmentSize = len(r.first) - r.Info.PayloadOffset
		setLength(r.first, &r.Info, r.length)
		if r.Info.Protocol == TCP {
			r.first[r.Info.L4Offset+tcpFlags] = r.Info.TCPFlags
		}
	}
	if r.Seeded {
		seed(r.first, &r.Info, r.length)
	}
}
