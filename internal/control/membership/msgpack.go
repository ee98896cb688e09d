package membership

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/hashicorp/memberlist"
)

// maxValueSize bounds a string in a message. The longest that memberlist sends is a node's metadata.
const maxValueSize = memberlist.MetaMaxSize

// The first bytes of MessagePack values. A number's code is followed by three for twice as many bytes each.
const (
	codeFixMap   = 0x80
	codeFixStr   = 0xa0
	codeNil      = 0xc0
	codeFalse    = 0xc2
	codeTrue     = 0xc3
	codeUint8    = 0xcc
	codeUint64   = 0xcf
	codeInt64    = 0xd3
	codeStr16    = 0xda
	maxFixMap    = 15
	maxFixString = 31
)

var errNotFlat = errors.New("a gossip message is not a small, flat map")

// body is one of memberlist's structures, with the fields that matter here.
type body struct {
	raw                                []byte
	name, node                         string
	seqNo, state, nodes, userLen, join uint64
}

// readBody reads a map of numbers and short strings, which is all that memberlist
// sends. Its own decoder would follow any nesting, and allocate by claimed lengths.
func readBody(r io.Reader) (body, error) {
	s := scanner{from: r}
	var b body
	size := s.number(1) - codeFixMap
	if size > maxFixMap {
		s.fail()
	}
	for ; size > 0 && s.err == nil; size-- {
		_, key := s.value()
		// The decoder looks keys up in one string, where other bytes could make a second name for a field.
		if slices.ContainsFunc(key, func(c byte) bool { return c < 'A' || c > 'z' }) {
			s.fail()
		}
		number, text := s.value()
		switch string(key) {
		case "Name":
			b.name = string(text)
		case "Node":
			b.node = string(text)
		case "SeqNo":
			b.seqNo = number
		case "State":
			b.state = number
		case "Nodes":
			b.nodes = number
		case "UserStateLen":
			b.userLen = number
		case "Join":
			b.join = number
		}
	}
	b.raw = s.taken
	return b, s.err
}

// scanner yields zeroes after its first error.
type scanner struct {
	from  io.Reader
	taken []byte
	err   error
}

func (s *scanner) fail() {
	if s.err == nil {
		s.err = errNotFlat
	}
}

func (s *scanner) take(n uint64) []byte {
	if n > maxValueSize {
		s.fail()
	}
	if s.err != nil {
		return nil
	}
	start := len(s.taken)
	s.taken = slices.Grow(s.taken, int(n))[:start+int(n)]
	_, s.err = io.ReadFull(s.from, s.taken[start:])
	if s.err != nil {
		return nil
	}
	return s.taken[start:]
}

func (s *scanner) number(size uint64) (n uint64) {
	for _, b := range s.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (s *scanner) value() (number uint64, text []byte) {
	switch code := s.number(1); {
	case code < codeFixMap:
		return code, nil
	case code == codeNil, code == codeFalse:
	case code == codeTrue:
		return 1, nil
	case code >= codeUint8 && code <= codeInt64:
		return s.number(1 << ((code - codeUint8) % 4)), nil
	case code >= codeFixStr && code <= codeFixStr+maxFixString:
		return 0, s.take(code - codeFixStr)
	case code == codeStr16:
		return 0, s.take(s.number(2))
	default:
		s.fail()
	}
	return 0, nil
}

func appendKey(b []byte, key string) []byte {
	return append(append(b, codeFixStr+byte(len(key))), key...)
}

func appendNumber(b []byte, key string, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append(appendKey(b, key), codeUint64), n)
}
