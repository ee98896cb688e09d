package actors

import (
	"encoding/binary"
	"errors"

	"golang.org/x/crypto/cryptobyte"

	"github.com/overlayd/overlayd/internal/trust/ledger"
)

// The kinds of message on a control stream. The package comment has their layouts.
const (
	kindHello byte = iota + 1
	kindEntries
	kindEpoch
	kindRouting
	kindCircuit
	kindSurvey
	kindRecords
	kindSighting
	kindDrain
)

// maxListSize is where a list is cut into several messages.
const maxListSize = 60 << 10

var errMalformed = errors.New("malformed control message")

// hello starts the replication of the ledger over a link.
type hello struct {
	answer  bool
	summary ledger.Summary
}

func (h hello) encode() []byte {
	b := []byte{0}
	if h.answer {
		b[0] = 1
	}
	for _, sum := range h.summary {
		b = binary.BigEndian.AppendUint64(b, sum)
	}
	return b
}

func parseHello(b []byte) (h hello, err error) {
	if len(b) < 1+8*len(h.summary) {
		return h, errMalformed
	}
	for i := range h.summary {
		h.summary[i] = binary.BigEndian.Uint64(b[1+8*i:])
	}
	h.answer = b[0]&1 != 0
	return h, nil
}

// epochs names the two protocol instances that a link joins. See adjacency.
type epochs struct{ sender, receiver uint64 }

func (e epochs) encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, e.sender), e.receiver)
}

func parseEpochs(b []byte) (e epochs, err error) {
	if s := cryptobyte.String(b); !s.ReadUint64(&e.sender) || !s.ReadUint64(&e.receiver) || e.sender == 0 {
		return epochs{}, errMalformed
	}
	return e, nil
}

// encodeLists packs items into as few messages as will hold them. Joined together, the messages are a list too.
func encodeLists(items [][]byte) (lists [][]byte) {
	for _, item := range items {
		if len(lists) == 0 || len(lists[len(lists)-1])+2+len(item) > maxListSize {
			lists = append(lists, nil)
		}
		last := &lists[len(lists)-1]
		*last = append(binary.BigEndian.AppendUint16(*last, uint16(len(item))), item...)
	}
	return lists
}

func parseList(b []byte) (items [][]byte, err error) {
	for s := cryptobyte.String(b); !s.Empty(); {
		var item cryptobyte.String
		if !s.ReadUint16LengthPrefixed(&item) || item.Empty() {
			return nil, errMalformed
		}
		items = append(items, item)
	}
	return items, nil
}
