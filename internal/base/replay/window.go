// Package replay remembers which of the most recent sequence numbers have been seen.
package replay

import "math/bits"

// Window is a sliding set of sequence numbers. It is not safe for concurrent use.
type Window struct {
	// words is a ring of bits. The word that holds highest is shared with numbers
	// not yet seen, so the ring is at least one word longer than the window.
	words   []uint64
	highest uint64
	size    uint64
}

// New returns a window that covers at least the last size numbers.
func New(size int) *Window {
	words := 1 << bits.Len(uint((size+63)/64))
	return &Window{words: make([]uint64, words), size: uint64(size)}
}

// Seen reports whether n has been accepted, or is too old to tell.
func (w *Window) Seen(n uint64) bool {
	if n > w.highest {
		return false
	}
	return w.highest-n >= w.size || *w.word(n / 64)&(1<<(n%64)) != 0
}

// Accept records n, and reports whether it was new. Call it only for authentic packets.
func (w *Window) Accept(n uint64) bool {
	if w.Seen(n) {
		return false
	}
	if n > w.highest {
		top := w.highest / 64
		for i := range min(n/64-top, uint64(len(w.words))) {
			*w.word(top + 1 + i) = 0
		}
		w.highest = n
	}
	*w.word(n / 64) |= 1 << (n % 64)
	return true
}

func (w *Window) word(i uint64) *uint64 { return &w.words[i&uint64(len(w.words)-1)] }
