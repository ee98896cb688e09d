package membership

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"

	"github.com/hashicorp/go-msgpack/v2/codec"
)

// maxExchangeBytes bounds what one side sends in an exchange.
const maxExchangeBytes = 4 << 20

var errNotExchange = errors.New("the gossip stream is not an exchange of state")

// WriteExchange sends records to a node that has no gossip on its links. That runs memberlist
// over circuits, and takes them as the user state of an exchange. It is told of no nodes, so probes none.
func WriteExchange(w io.Writer, state []byte) error {
	_, err := w.Write(append(message{kind: kindExchange, UserStateLen: uint32(len(state)), Join: true}.encode(), state...))
	return err
}

// ReadExchange returns the user state of such a node. It holds only bytes that have arrived.
func ReadExchange(from io.Reader) ([]byte, error) {
	r := bufio.NewReader(io.LimitReader(from, maxExchangeBytes))
	if kind, err := r.ReadByte(); err != nil || kind != kindExchange {
		return nil, cmp.Or(err, errNotExchange)
	}
	var header message
	decoder := codec.NewDecoder(r, msgpack)
	err := decoder.Decode(&header)
	for ; err == nil && header.Nodes > 0; header.Nodes-- {
		err = decoder.Decode(&message{})
	}
	var state bytes.Buffer
	if err == nil {
		_, err = io.CopyN(&state, r, int64(header.UserStateLen))
	}
	return state.Bytes(), err
}
