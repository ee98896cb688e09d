package ledger

import (
	"fmt"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
)

// Declare replaces the entry of a kind that has one for the whole network. Only a signer can do it.
func (l *Ledger) Declare(kind identity.Kind, body []byte, now time.Time) error {
	return l.sign(l.Snapshot().successor(kind, body, now))
}

// successor outranks void entries too.
func (s *Snapshot) successor(kind identity.Kind, body []byte, now time.Time) identity.Statement {
	var serial uint64
	for _, h := range s.entries[topic{kind: kind}] {
		if s.replaceable(h) {
			serial = max(serial, h.entry.Serial)
		}
	}
	return identity.Statement{Kind: kind, Serial: identity.NextSerial(serial, now), Body: body}
}

// Grant replaces a member's rights. Only a signer can do it.
func (l *Ledger) Grant(id overlay.NodeID, rights identity.Rights, now time.Time) error {
	old, ok := l.Snapshot().Member(id)
	if !ok {
		return fmt.Errorf("%s is not a member", l.Snapshot().Name(id))
	}
	c, err := l.self.Amend(old, rights, now)
	if err != nil {
		return err
	}
	return l.sign(c.Entry.Statement)
}

// CheckStanding reports an error if whatever this member signed would be void.
func (l *Ledger) CheckStanding() error {
	if s := l.Snapshot(); s.RevokedKey(l.self.Certificate.Key) || s.void(l.self.Chain) {
		return fmt.Errorf("this node %w; use another signer", ErrRevoked)
	}
	return nil
}

// sign adds this signer's statements, all at once.
func (l *Ledger) sign(statements ...identity.Statement) error {
	var encoded [][]byte
	for _, statement := range statements {
		entry, err := l.self.Endorse(statement)
		if err != nil {
			return err
		}
		encoded = append(encoded, entry.Bytes())
	}
	if err := l.CheckStanding(); err != nil {
		return err
	}
	_, err := l.Add(encoded...)
	return err
}
