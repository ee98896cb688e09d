package membership

import (
	"errors"
	"strconv"
	"sync"

	"github.com/hashicorp/go-msgpack/v2/codec"

	"github.com/overlayd/overlayd/overlay"
)

// A gossip message is one of memberlist's: a byte for its kind, and a MessagePack map. Between
// nodes they have these fields, and others are skipped:
//
//	4 alive    Meta: a notice; Ago
//	5 dead     Meta: a doubted notice; Ago. The sender's memberlist has given the member up.
//	3 suspect  Node: an id in decimal; Incarnation: the low 32 bits of the doubted record's sequence
//	8 user     Meta: a summary; Join: the sender wants a summary in return
//
// Ago is the seconds that the member has been online, or off. A summary is one or more sums
// of 4 bytes, each over the records whose id leaves that remainder.
const (
	kindPing     = 0
	kindSuspect  = 3
	kindAlive    = 4
	kindDead     = 5
	kindExchange = 6
	kindCompound = 7
	kindUser     = 8
	kindChecksum = 12
)

// maxMessageSize holds the largest record, or the largest summary.
const maxMessageSize = MaxRecordSize + 64

// msgpack neither follows nesting nor allocates by claimed lengths, as memberlist's own decoder would.
var msgpack = func() *codec.MsgpackHandle {
	h := &codec.MsgpackHandle{}
	h.MaxDepth, h.MaxInitLen = 3, maxMessageSize
	return h
}()

// A coder costs far more to make than to use.
var (
	encoders = sync.Pool{New: func() any { return codec.NewEncoderBytes(new([]byte), msgpack) }}
	decoders = sync.Pool{New: func() any { return codec.NewDecoderBytes([]byte{}, msgpack) }}
)

// message has the fields of memberlist's structures that matter here.
type message struct {
	_struct struct{} `codec:",omitempty"` //nolint:unused // The codec reads its tag.
	kind    byte

	Node, From, SourceNode string
	Addr, Meta, Vsn        []byte
	Port                   uint16
	Incarnation, Ago       uint32
	Nodes, UserStateLen    uint32
	Join                   bool
}

func (m message) encode() []byte {
	var body []byte
	encoder := encoders.Get().(*codec.Encoder)
	defer encoders.Put(encoder)
	encoder.ResetBytes(&body)
	encoder.MustEncode(&m)
	return append([]byte{m.kind}, body...)
}

func parseMessage(b []byte) (m message, err error) {
	if len(b) < 2 || len(b) > maxMessageSize {
		return m, errors.New("a gossip message is empty or too long")
	}
	decoder := decoders.Get().(*codec.Decoder)
	defer decoders.Put(decoder)
	decoder.ResetBytes(b[1:])
	err = decoder.Decode(&m)
	m.kind = b[0]
	return m, err
}

func parseName(name string) overlay.NodeID {
	n, _ := strconv.ParseUint(name, 10, 32)
	return overlay.NodeID(n)
}
