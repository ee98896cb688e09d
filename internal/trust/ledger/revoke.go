package ledger

import (
	"errors"
	"fmt"

	"github.com/overlayd/overlayd/internal/trust/identity"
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
	var successors []identity.Statement
	if c.IsSigner() {
		successors = s.successors(l.self.Certificate.Key, c.Key)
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
	return l.sign(append(successors, last, s.freshSecret(l.self.Now()))...)
}

// successors returns statements that say again all that stands on another signer's word. It is not
// only the revoked one's: that signer may have revoked others meanwhile, whose words then rest on its own.
// Its revocations are said again too, since an older node would not take them from it any more.
func (s *Snapshot) successors(self, revoked identity.PublicKey) (statements []identity.Statement) {
	for _, h := range s.inOrder(0) {
		again := h.signer() == revoked
		if kind := h.entry.Kind; h.revocation == nil {
			best, _ := s.standing(topicOf(h.entry))
			again = best.entry == h.entry && h.signer() != self && kind != identity.KindInvite && kind != identity.KindSecret
		}
		if again {
			statement := h.entry.Statement
			statement.Serial++
			statements = append(statements, statement)
		}
	}
	return statements
}
