package identity

import (
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
)

// Grant is what makes a key a member: all that a signer hands to a joiner. Its layout is
//
//	root (32) | IPv4 prefix<1> | IPv6 prefix<1> | secret (32) | certificate<2> | chain
//
// It has no version of its own: the file or message around it has one.
type Grant struct {
	Network     Network
	Certificate *Certificate
	// Chain is empty unless the member is a signer.
	Chain Chain
}

// Bytes encodes the grant, secret included.
func (g Grant) Bytes() []byte {
	var b cryptobyte.Builder
	b.AddBytes(g.Network.Root[:])
	addPrefix(&b, g.Network.IPv4)
	addPrefix(&b, g.Network.IPv6)
	b.AddBytes(g.Network.Secret[:])
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(g.Certificate.Entry.Bytes()) })
	g.Chain.add(&b)
	return b.BytesOrPanic()
}

// ParseGrant decodes a grant, and checks that its parts belong together and to the holder.
func ParseGrant(encoded []byte, holder PublicKey) (Grant, error) {
	var (
		g           Grant
		certificate cryptobyte.String
		err         error
	)
	s, n := cryptobyte.String(encoded), &g.Network
	if !s.CopyBytes(n.Root[:]) || !readPrefix(&s, &n.IPv4) || !readPrefix(&s, &n.IPv6) || !s.CopyBytes(n.Secret[:]) ||
		!s.ReadUint16LengthPrefixed(&certificate) || !g.Chain.read(&s) || CheckRange(n.IPv4) != nil || n.IPv6.Bits() != 64 {
		return Grant{}, errors.New("malformed grant of membership")
	}
	g.Certificate, err = ParseCertificate(certificate)
	if err != nil {
		return Grant{}, err
	}
	if err := g.Certificate.Entry.Verify(n.Root); err != nil {
		return Grant{}, fmt.Errorf("the certificate does not verify: %w", err)
	}
	if g.Certificate.Key != holder || g.Certificate.ID > n.lastID() {
		return Grant{}, errors.New("the certificate is not for this node's key and network")
	}
	if len(g.Chain) > 0 && (!g.Chain.verify(NewVerifier(n.Root)) || g.Chain.Holder().Key != holder) {
		return Grant{}, errors.New("the signing rights are not for this node's key and network")
	}
	return g, nil
}
