package multipath

import (
	"encoding/binary"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/congestion"
)

const (
	// MinPacketFrame is the length of a frame with nothing but an IPv4 header in it.
	MinPacketFrame = headerSize + 20

	// overhead is the part of every frame that is headers, this layer's and those below.
	overhead   = congestion.FrameBytes - packet.MTU
	headerSize = 13
	ackSize    = 18
	gapSize    = 6
	holdUnit   = 4 * time.Millisecond
	maxHold    = 255 * holdUnit
)

const (
	kindPacket = iota
	kindSkip
	kindProbe
	kindAck

	kindMask    = 0x0f
	flagPartial = 0x10
	flagLazy    = 0x20
	paceShift   = 6
)

// ackIntervals are those that a frame can ask for.
var ackIntervals = [...]Time{time.Millisecond, 4 * time.Millisecond, 16 * time.Millisecond, 64 * time.Millisecond}

func ackInterval(flags uint8) Time { return ackIntervals[flags>>paceShift] }

// header starts every frame but an ack.
type header struct {
	kind, flags uint8
	path        uint8
	seq         uint32
	number      uint32
	back        uint16
	hold        Time
}

func (h header) put(b []byte) {
	_ = b[headerSize-1]
	b[0], b[1] = h.kind|h.flags, h.path
	binary.BigEndian.PutUint32(b[2:], h.seq)
	binary.BigEndian.PutUint32(b[6:], h.number)
	binary.BigEndian.PutUint16(b[10:], h.back)
	b[12] = byte(min(h.hold, maxHold) / holdUnit)
}

func parseHeader(b []byte) (header, bool) {
	if len(b) < headerSize || len(b) > headerSize+packet.MTU {
		return header{}, false
	}
	return header{
		kind: b[0] & kindMask, flags: b[0] &^ kindMask, path: b[1],
		seq:    binary.BigEndian.Uint32(b[2:]),
		number: binary.BigEndian.Uint32(b[6:]),
		back:   binary.BigEndian.Uint16(b[10:]),
		hold:   Time(b[12]) * holdUnit,
	}, true
}

// IsAck tells a frame for Sender.Ack from one for Receiver.Frame.
func IsAck(plaintext []byte) bool {
	return len(plaintext) > 0 && plaintext[0]&kindMask == kindAck
}

// ack says what has arrived on one path.
type ack struct {
	path    uint8
	newest  uint32
	arrived uint32
	held    Time
	settled uint32
	gaps    []byte
}

func (r ack) append(b []byte) []byte {
	b = append(b, kindAck, r.path)
	b = binary.BigEndian.AppendUint32(b, r.newest)
	b = binary.BigEndian.AppendUint32(b, r.arrived)
	b = binary.BigEndian.AppendUint32(b, uint32(r.held.Microseconds()))
	return binary.BigEndian.AppendUint32(b, r.settled)
}

func appendGap(b []byte, first uint32, count uint16) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(b, first), count)
}

func parseAck(b []byte) (ack, bool) {
	if len(b) < ackSize || (len(b)-ackSize)%gapSize != 0 {
		return ack{}, false
	}
	return ack{
		path:    b[1],
		newest:  binary.BigEndian.Uint32(b[2:]),
		arrived: binary.BigEndian.Uint32(b[6:]),
		held:    Time(binary.BigEndian.Uint32(b[10:])) * time.Microsecond,
		settled: binary.BigEndian.Uint32(b[14:]),
		gaps:    b[ackSize:],
	}, true
}

// missing reports whether a gap holds seq. It must be asked in rising order.
func (r *ack) missing(seq uint32) bool {
	for len(r.gaps) > 0 {
		offset := since(seq, binary.BigEndian.Uint32(r.gaps))
		if offset < int(binary.BigEndian.Uint16(r.gaps[4:])) {
			return offset >= 0
		}
		r.gaps = r.gaps[gapSize:]
	}
	return false
}

// since is a minus b, for numbers that wrap.
func since(a, b uint32) int { return int(int32(a - b)) }
