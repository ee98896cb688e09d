// Package wire reads and writes the fields of routing messages. Numbers are
// unsigned varints, and a list is its length followed by its items.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay"
)

// ErrMalformed reports a message that is cut short, too long, or has a value out of range.
var ErrMalformed = errors.New("malformed routing message")

// Writer builds a message.
type Writer []byte

// Uint appends a number.
func (w *Writer) Uint(v uint64) { *w = binary.AppendUvarint(*w, v) }

// Count appends the length of a list.
func (w *Writer) Count(n int) { w.Uint(uint64(n)) }

// Node appends a node id.
func (w *Writer) Node(id overlay.NodeID) { w.Uint(uint64(id)) }

// Link appends a link id.
func (w *Writer) Link(id overlay.LinkID) { w.Uint(uint64(id)) }

// Bool appends a flag.
func (w *Writer) Bool(v bool) {
	if v {
		w.Uint(1)
	} else {
		w.Uint(0)
	}
}

// Raw appends bytes whose length the reader knows.
func (w *Writer) Raw(b []byte) { *w = append(*w, b...) }

// Reader takes a message apart. After the first fault every read returns zero,
// so a decoder checks only once, with Close.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader starts reading a message.
func NewReader(message []byte) *Reader { return &Reader{rest: message} }

// Uint reads a number, which may be at most limit.
func (r *Reader) Uint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Uint32 reads a number of up to 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.Uint(math.MaxUint32)) }

// Count reads the length of a list. It never exceeds limit or the bytes left, so it is safe to allocate by.
func (r *Reader) Count(limit int) int { return int(r.Uint(uint64(min(limit, len(r.rest))))) }

// Node reads a node id.
func (r *Reader) Node() overlay.NodeID { return overlay.NodeID(r.Uint(math.MaxUint32)) }

// Link reads a link id.
func (r *Reader) Link() overlay.LinkID { return overlay.LinkID(r.Uint(math.MaxUint16)) }

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.Uint(1) == 1 }

// Raw reads n bytes without copying them.
func (r *Reader) Raw(n int) []byte {
	if n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest returns the bytes that have not been read.
func (r *Reader) Rest() []byte { return r.rest }

// Fail marks the message as malformed.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Close returns ErrMalformed if a read failed or bytes are left over.
func (r *Reader) Close() error {
	if r.failed || len(r.rest) > 0 {
		return ErrMalformed
	}
	return nil
}

// WriteList appends a list.
func WriteList[T any](w *Writer, items []T, write func(*Writer, T)) {
	w.Count(len(items))
	for _, item := range items {
		write(w, item)
	}
}

// ReadList reads a list of at most limit items. An empty one is nil.
func ReadList[T any](r *Reader, limit int, read func(*Reader) T) []T {
	count := r.Count(limit)
	items := slices.Grow([]T(nil), count)
	for range count {
		items = append(items, read(r))
	}
	return items
}
