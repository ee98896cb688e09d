package ledger

import (
	"cmp"
	"slices"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// Handover returns the entries that a new member must start with, since a neighbour could do harm by
// holding them back. If they come to more bytes than there is room for, the least urgent are left out.
func (s *Snapshot) Handover(room int) (encoded [][]byte) {
	const harmless = 5
	older := s.Older()
	rank := func(h held) int {
		switch c := h.certificate; {
		case h.entry.Kind == identity.KindRules:
			return 0
		case h.entry.Kind == identity.KindSecret, len(older) > 0 && c == older[0]:
			return 1
		case h.revocation != nil && len(h.revocation.Spared) > 0:
			return 2
		case h.revocation != nil:
			return 3
		case c != nil && h.entry.Serial > 0:
			return 4 // It has replaced a certificate, which may have had more rights.
		}
		return harmless
	}
	all := slices.DeleteFunc(s.inOrder(0), func(h held) bool { return rank(h) == harmless })
	slices.SortFunc(all, func(a, b held) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(b.at, a.at)) })
	for _, h := range all {
		if size := len(h.entry.Bytes()); size <= room {
			encoded, room = append(encoded, h.entry.Bytes()), room-size
		}
	}
	return encoded
}
