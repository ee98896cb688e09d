package ledger

import (
	"errors"
	"fmt"

	"github.com/overlayd/overlayd/internal/identity"
	"github.com/overlayd/overlayd/overlay"
)

// Revoke ends a membership for good. Only a signer can do it.
func (l *Ledger) Revoke(id overlay.NodeID) error {
	if err := l.CheckStanding(); err != nil {
		return err
	}
	s := l.Snapshot()
	c, ok := s.Member(id)
	switch {
	case !ok:
		return fmt.Errorf("%s is not a member", s.Name(id))
	case id == l.self.ID():
		return errors.New("a signer cannot revoke itself; do it from another signer")
	}
	revocation := identity.Revocation{ID: id, Name: c.Name, Key: c.Key}
	if c.IsSigner() {
		for _, other := range s.Signers() {
			if other.ID != id {
				revocation.Spared = append(revocation.Spared, other.Key)
			}
		}
	}
	last, err := revocation.Statement()
	if err != nil {
		return err
	}
	return l.sign(append(s.successors(c.Key), last, s.freshSecret(l.self.Now()))...)
}

// successors returns statements that say again whatever stands on a signer's word.
// That includes its revocations, which an older node would not take from it any more.
func (s *Snapshot) successors(signer identity.PublicKey) (statements []identity.Statement) {
	for _, h := range s.inOrder(0) {
		if h.signer() != signer || h.entry.Kind == identity.KindInvite || h.entry.Kind == identity.KindSecret {
			continue
		}
		if best, _ := s.standing(topicOf(h.entry)); best.entry == h.entry || h.revocation != nil {
			statement := h.entry.Statement
			statement.Serial++
			statements = append(statements, statement)
		}
	}
	return statements
}
