package ledger

import (
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// KnockSecret returns the secret that knocks are sealed with now. Every signer's part goes into it, so
// when two revoke a member each, out of contact, neither of those members learns the result.
// It is the network's first secret while any member is too old to follow a change.
func (l *Ledger) KnockSecret() [32]byte {
	s, first := l.Snapshot(), l.self.Network.Secret
	parts := s.entries[topic{kind: identity.KindSecret}]
	if len(parts) == 0 || len(s.Older()) > 0 {
		return first
	}
	text := first[:]
	for _, h := range slices.SortedFunc(slices.Values(parts), held.compare) {
		text = append(text, h.entry.Body...)
	}
	return sha256.Sum256(text)
}

// ChangeSecret replaces this signer's part of the knock secret. Revoke does so too.
func (l *Ledger) ChangeSecret() error { return l.sign(l.Snapshot().freshSecret(l.self.Now())) }

func (s *Snapshot) freshSecret(now time.Time) identity.Statement {
	part := make([]byte, sha256.Size)
	rand.Read(part)
	return s.successor(identity.KindSecret, part, now)
}
