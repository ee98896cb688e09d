package linkmap

import (
	"iter"
	"math/bits"
)

// Set is a set of nodes, as bits. The zero Set is empty.
type Set struct {
	words []uint64
	size  int
}

// Len is the number of nodes in the set.
func (s *Set) Len() int { return s.size }

// Has reports whether a node is in the set.
func (s *Set) Has(i Index) bool { return int(i/64) < len(s.words) && s.words[i/64]&(1<<(i%64)) != 0 }

// Add puts a node in the set.
func (s *Set) Add(i Index) {
	if !s.Has(i) {
		s.words = append(s.words, make([]uint64, max(0, int(i/64)+1-len(s.words)))...)
		s.words[i/64] |= 1 << (i % 64)
		s.size++
	}
}

// Remove takes a node out, and reports whether it was there.
func (s *Set) Remove(i Index) bool {
	if !s.Has(i) {
		return false
	}
	s.words[i/64] &^= 1 << (i % 64)
	s.size--
	return true
}

// Drain yields the nodes by rising index, and removes each.
func (s *Set) Drain() iter.Seq[Index] {
	return func(yield func(Index) bool) {
		for k := range s.words {
			for s.words[k] != 0 {
				i := Index(64*k + bits.TrailingZeros64(s.words[k]))
				if s.Remove(i); !yield(i) {
					return
				}
			}
		}
	}
}
