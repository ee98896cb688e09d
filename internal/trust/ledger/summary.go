package ledger

import "encoding/binary"

// Summary lets two ledgers find where they differ, at a fixed size. Entries are
// dealt into buckets by their digests, and each element sums up one bucket.
type Summary [64]uint64

func (h held) bucket() int { return int(h.digest[0]) % len(Summary{}) }

func (s *Summary) toggle(h held) { s[h.bucket()] ^= binary.BigEndian.Uint64(h.digest[1:]) }

// Summary sums up the entries.
func (s *Snapshot) Summary() Summary { return s.summary }

// Missing returns the encoded entries that a ledger with the summary may lack, in the order of Since.
func (s *Snapshot) Missing(theirs Summary) (encoded [][]byte) {
	for _, h := range s.inOrder(0) {
		if s.summary[h.bucket()] != theirs[h.bucket()] {
			encoded = append(encoded, h.entry.Bytes())
		}
	}
	return encoded
}
