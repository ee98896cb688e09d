package membership

import (
	"io"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/memberlist"
)

// maxBodySize holds the largest of memberlist's structures, which is one with a node's metadata.
const maxBodySize = 2 * memberlist.MetaMaxSize

// msgpack neither follows nesting nor allocates by claimed lengths, as memberlist's own decoder would.
var msgpack = func() *codec.MsgpackHandle {
	h := &codec.MsgpackHandle{}
	h.MaxDepth, h.MaxInitLen = 3, maxBodySize
	return h
}()

// body is any of memberlist's structures, with the fields of them all.
type body struct {
	_struct struct{} `codec:",omitempty"` //nolint:unused // The codec reads its tag.

	Name, Node, From, SourceNode        string
	Addr, Target, SourceAddr, Meta, Vsn []byte
	Port, SourcePort                    uint16
	SeqNo, Incarnation, State           uint32
	Nodes, UserStateLen                 int64
	Join, Nack                          bool
}

func readBody(r io.Reader) (b body, err error) {
	err = codec.NewDecoder(io.LimitReader(r, maxBodySize), msgpack).Decode(&b)
	return b, err
}

func (b body) append(to []byte) []byte {
	var encoded []byte
	codec.NewEncoderBytes(&encoded, msgpack).MustEncode(&b)
	return append(to, encoded...)
}
