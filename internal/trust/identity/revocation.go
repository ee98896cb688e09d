package identity

import (
	"golang.org/x/crypto/cryptobyte"

	"github.com/overlayd/overlayd/overlay"
)

// Revocation ends a membership for good: neither the id nor the key is accepted again.
type Revocation struct {
	ID   overlay.NodeID
	Name string
	Key  PublicKey
	// Spared lists, when a signer is revoked, the signers that keep their rights
	// even if those came through it. Any other delegation by it is void.
	Spared []PublicKey
}

// Statement encodes the revocation for signing.
func (r Revocation) Statement() (Statement, error) {
	var b cryptobyte.Builder
	b.AddBytes(r.Key[:])
	addText(&b, r.Name)
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
		for _, key := range r.Spared {
			b.AddBytes(key[:])
		}
	})
	body, err := b.Bytes()
	return Statement{Kind: KindRevocation, Subject: SubjectOf(r.ID), Body: body}, err
}

// Revocation decodes the body of an entry of KindRevocation.
func (e *Entry) Revocation() (Revocation, error) {
	r := Revocation{ID: e.subjectID()}
	s := cryptobyte.String(e.Body)
	var spared cryptobyte.String
	ok := e.Kind == KindRevocation && r.ID != 0 && s.CopyBytes(r.Key[:]) &&
		readText(&s, &r.Name) && CheckName(r.Name) == nil && s.ReadUint16LengthPrefixed(&spared)
	for ok && !spared.Empty() {
		var key PublicKey
		ok = spared.CopyBytes(key[:])
		r.Spared = append(r.Spared, key)
	}
	if !ok {
		return Revocation{}, ErrMalformed
	}
	return r, nil
}
