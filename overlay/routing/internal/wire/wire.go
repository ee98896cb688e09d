// Package wire reads and writes the fields of routing messages. Numbers are
// unsigned varints, and a list is its length followed by its items.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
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

// Begin starts a message with its protocol's version and its kind, which is never zero.
func Begin(version, kind uint64) Writer {
	w := make(Writer, 0, 64)
	w.Uint(version)
	w.Uint(kind)
	return w
}

// Open reads what Begin wrote, and returns a reader for the rest.
func Open(message []byte, version uint64) (kind uint64, r *Reader, err error) {
	r = NewReader(message)
	v, kind := r.Uint(math.MaxUint64), r.Uint(math.MaxUint64)
	if kind == 0 || len(message) > routing.MaxMessageSize {
		return 0, nil, ErrMalformed
	}
	if v != version {
		return 0, nil, fmt.Errorf("%w: it has version %d, and this node reads version %d", ErrMalformed, v, version)
	}
	return kind, r, nil
}

// Signed is fields followed by their origin's signature. The signature also
// covers a purpose, so that one kind of record cannot pass for another.
type Signed []byte

// Sign signs fields for a purpose.
func Sign(keys routing.Keys, purpose string, fields []byte) Signed {
	return slices.Concat(fields, keys.Sign(append([]byte(purpose), fields...)))
}

// Fields returns what was signed.
func (s Signed) Fields() []byte { return s[:max(0, len(s)-routing.SignatureSize)] }

// Verify reports whether origin signed the fields for this purpose.
func (s Signed) Verify(keys routing.Keys, purpose string, origin overlay.NodeID) bool {
	fields := s.Fields()
	return keys.Verify(origin, append([]byte(purpose), fields...), s[len(fields):])
}

// Signed appends signed fields, after their length.
func (w *Writer) Signed(s Signed) {
	w.Count(len(s))
	w.Raw(s)
}

// Signed reads signed fields of at most limit bytes, without copying or verifying them.
func (r *Reader) Signed(limit int) Signed {
	s := r.Raw(r.Count(limit))
	if len(s) < routing.SignatureSize {
		r.Fail()
		return nil
	}
	return s
}
