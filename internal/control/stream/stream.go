// Package stream encodes the messages on a link's control stream.
//
// A link carries these kinds of message, and unknown kinds are skipped. Numbers
// are big-endian, and a list is items that each start with their length (2):
//
//	1 hello    flags (1; bit 0: this is an answer, bit 1: the sender gossips), summary of the ledger (64 × 8)
//	2 entries  list of ledger entries
//	3 epoch    the sender's epoch (8), the receiver's as far as the sender knows (8)
//	4 routing  a message of the routing protocol
//	5 circuit  a message of package circuit
//	6 digest   of the members' records (16)
//	7 records  list of notices of package membership
//	8 clone    a member's id (4), the boot that it has turned up with (8), and perhaps a
//	           second run's boot (8) and the member's signature (64)
//	9 drain    nothing: the sender is about to stop, so the link is a last resort
//	10 gossip  list of messages of package membership
//
// Digests and records go only to a neighbour that does not gossip.
//
// A hello is met with the entries in which the two summaries differ. From then
// on new entries go ahead of any other message, so the key that checks a
// signature always arrives first. Messages in band belong to the routing protocol.
package stream

import (
	"encoding/binary"
	"errors"

	"golang.org/x/crypto/cryptobyte"

	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// The kinds of message on a control stream. The package comment has their layouts.
const (
	KindHello byte = iota + 1
	KindEntries
	KindEpoch
	KindRouting
	KindCircuit
	KindDigest
	KindRecords
	KindCloneProbe
	KindDrain
	KindGossip
)

// maxListSize is where a list is cut into several messages.
const maxListSize = 60 << 10

var errMalformed = errors.New("malformed control message")

// Hello starts the replication of the ledger over a link.
type Hello struct {
	Answer, Gossips bool
	Summary         ledger.Summary
}

// Encode returns the message.
func (h Hello) Encode() []byte {
	b := []byte{0}
	if h.Answer {
		b[0] |= 1
	}
	if h.Gossips {
		b[0] |= 2
	}
	for _, sum := range h.Summary {
		b = binary.BigEndian.AppendUint64(b, sum)
	}
	return b
}

// ParseHello ignores what follows the summary.
func ParseHello(b []byte) (h Hello, err error) {
	if len(b) < 1+8*len(h.Summary) {
		return h, errMalformed
	}
	for i := range h.Summary {
		h.Summary[i] = binary.BigEndian.Uint64(b[1+8*i:])
	}
	h.Answer, h.Gossips = b[0]&1 != 0, b[0]&2 != 0
	return h, nil
}

// Epochs names the two protocol instances that a link joins.
type Epochs struct{ Sender, Receiver uint64 }

// Encode returns the message.
func (e Epochs) Encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, e.Sender), e.Receiver)
}

// ParseEpochs refuses a sender's epoch of zero.
func ParseEpochs(b []byte) (e Epochs, err error) {
	if s := cryptobyte.String(b); !s.ReadUint64(&e.Sender) || !s.ReadUint64(&e.Receiver) || e.Sender == 0 {
		return Epochs{}, errMalformed
	}
	return e, nil
}

// EncodeLists packs items into as few messages as will hold them. Joined together, the messages are a list too.
func EncodeLists(items [][]byte) (lists [][]byte) {
	for _, item := range items {
		if len(lists) == 0 || len(lists[len(lists)-1])+2+len(item) > maxListSize {
			lists = append(lists, nil)
		}
		last := &lists[len(lists)-1]
		*last = append(binary.BigEndian.AppendUint16(*last, uint16(len(item))), item...)
	}
	return lists
}

// ParseList returns items that share the bytes of b.
func ParseList(b []byte) (items [][]byte, err error) {
	for s := cryptobyte.String(b); !s.Empty(); {
		var item cryptobyte.String
		if !s.ReadUint16LengthPrefixed(&item) || item.Empty() {
			return nil, errMalformed
		}
		items = append(items, item)
	}
	return items, nil
}

// CloneProbe says that a member has turned up with a boot. With the boot of another run, it asks the first
// run to sign for having heard of that. A boot is random, so the signature shows
// that the run was alive after the other began.
type CloneProbe struct {
	Member      overlay.NodeID
	Boot, Other uint64
	Signature   string
}

// Unsigned returns the probe that was signed.
func (s CloneProbe) Unsigned() CloneProbe {
	s.Signature = ""
	return s
}

// Encode returns the message.
func (s CloneProbe) Encode() []byte {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, uint32(s.Member)), s.Boot)
	if s.Other == 0 {
		return b
	}
	return append(binary.BigEndian.AppendUint64(b, s.Other), s.Signature...)
}

// ParseCloneProbe checks no signature.
func ParseCloneProbe(b []byte) (s CloneProbe, err error) {
	text := cryptobyte.String(b)
	if !text.ReadUint32((*uint32)(&s.Member)) || !text.ReadUint64(&s.Boot) {
		return CloneProbe{}, errMalformed
	}
	if text.ReadUint64(&s.Other) && s.Other != 0 && len(text) >= routing.SignatureSize {
		s.Signature = string(text[:routing.SignatureSize])
	}
	return s, nil
}
