package wire

import "encoding/binary"

const probeSize = 21

// Probe tells the other end what has arrived from it, and may ask for the same in return.
// Counters wrap, and bytes after these are ignored.
//
//	 0  flags: 1 request, 2 answer, 4 deaf
//	 1  number
//	 3  highest
//	 7  packets
//	11  bytes
//	15  clock
//	19  largest
type Probe struct {
	// Request is set on a probe that wants an Answer.
	Request, Answer bool
	// Deaf is set while the sender's own probes go unanswered.
	Deaf bool
	// Number counts the requests; an answer repeats it.
	Number uint16
	Receipt
	// Clock is the sender's, in microseconds from any start.
	Clock uint32
}

// Receipt sums up the authentic packets that one end of a link has received.
type Receipt struct {
	// Highest is the highest sequence number among them.
	Highest        uint32
	Packets, Bytes uint32
	// Largest is the size of the largest since the previous probe.
	Largest uint16
}

// Append appends the encoded probe to b.
func (p Probe) Append(b []byte) []byte {
	b = append(b, flags(p.Request, p.Answer, p.Deaf))
	b = binary.BigEndian.AppendUint16(b, p.Number)
	for _, n := range [...]uint32{p.Highest, p.Packets, p.Bytes, p.Clock} {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	return binary.BigEndian.AppendUint16(b, p.Largest)
}

// ParseProbe decodes the contents of a probe packet.
func ParseProbe(b []byte) (Probe, error) {
	if len(b) < probeSize {
		return Probe{}, ErrMalformed
	}
	return Probe{
		Request: b[0]&1 != 0, Answer: b[0]&2 != 0, Deaf: b[0]&4 != 0,
		Number: binary.BigEndian.Uint16(b[1:]),
		Receipt: Receipt{
			Highest: binary.BigEndian.Uint32(b[3:]),
			Packets: binary.BigEndian.Uint32(b[7:]),
			Bytes:   binary.BigEndian.Uint32(b[11:]),
			Largest: binary.BigEndian.Uint16(b[19:]),
		},
		Clock: binary.BigEndian.Uint32(b[15:]),
	}, nil
}

// flags packs booleans into a byte, lowest bit first.
func flags(set ...bool) (b byte) {
	for i, on := range set {
		if on {
			b |= 1 << i
		}
	}
	return b
}
