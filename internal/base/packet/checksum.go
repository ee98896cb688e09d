package packet

import (
	"encoding/binary"
	"math/bits"
)

// sum adds data to an Internet checksum in progress (RFC 1071). The result is
// folded but not complemented.
func sum(data []byte, initial uint16) uint16 {
	// A one's complement sum comes out the same in either byte order and at
	// any word size, so add the words that are cheapest to load.
	total := uint64(bits.ReverseBytes16(initial))
	for ; len(data) >= 32; data = data[32:] {
		var carry uint64
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data), 0)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[8:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[16:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[24:]), carry)
		total, carry = bits.Add64(total, 0, carry)
		total += carry
	}
	total = total>>32 + total&0xffffffff
	for ; len(data) >= 4; data = data[4:] {
		total += uint64(binary.LittleEndian.Uint32(data))
	}
	for i, b := range data {
		total += uint64(b) << (8 * i)
	}
	return bits.ReverseBytes16(fold(total))
}

func fold(total uint64) uint16 {
	total = total>>32 + total&0xffffffff
	total = total>>16 + total&0xffff
	total = total>>16 + total&0xffff
	return uint16(total>>16 + total&0xffff)
}

// pseudoSum sums the pseudo-header of a packet of the given length.
func pseudoSum(header []byte, info *Info, length int) uint16 {
	rest := fold(uint64(info.Protocol) + uint64(length-info.L4Offset))
	if info.Src.Is4() {
		return sum(header[ipv4Src:ipv4HeaderLen], rest)
	}
	return sum(header[ipv6Src:ipv6HeaderLen], rest)
}

// seed writes the pseudo-header's sum into the checksum field, which is how
// Linux expects a packet whose checksum is yet to be computed.
func seed(header []byte, info *Info, length int) {
	offset, _ := info.ChecksumOffset()
	put16(header, info.L4Offset+offset, pseudoSum(header, info, length))
}

func checksumValid(data []byte, info *Info) bool {
	return sum(data[info.L4Offset:], pseudoSum(data, info, len(data))) == 0xffff
}

// Finish computes the checksum of a single Partial packet, for a device that
// cannot leave it out. It does nothing to any other packet.
func Finish(p Packet) {
	if !p.Partial {
		return
	}
	info, _ := Parse(p.Data)
	if offset, ok := info.ChecksumOffset(); ok {
		seed(p.Data, &info, len(p.Data))
		FinishSeeded(p.Data, info.L4Offset, offset)
	}
}

// FinishSeeded does what a network card does for Linux: it sums data from
// start to the end, the seed in the checksum field included, and stores the
// checksum at start+offset. It needs no knowledge of the headers, so it suits
// tunnelled and source-routed packets. It is false if the field is outside data.
func FinishSeeded(data []byte, start, offset int) bool {
	if start+offset+2 > len(data) {
		return false
	}
	checksum := ^sum(data[start:], 0)
	if checksum == 0 {
		checksum = 0xffff // to UDP, zero means that there is none
	}
	put16(data, start+offset, checksum)
	return true
}
