package transport

import (
	"bytes"
	"crypto/sha512"
	"testing"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

const revokedNode = 3

// signer stands in for a node's key.
type signer overlay.NodeID

func (s signer) Sign(message []byte) []byte {
	sum := sha512.Sum512(append([]byte{byte(s)}, message...))
	return sum[:]
}

func (signer) Verify(origin overlay.NodeID, message, signature []byte) bool {
	return origin != revokedNode && bytes.Equal(signer(origin).Sign(message), signature)
}

func TestAfterAChangeTheFirstSecretServesOnlyMembersWhoSign(t *testing.T) {
	host := func(id overlay.NodeID, secret byte) *Host {
		h := &Host{config: Config{Signatures: signer(id)}, keys: newKnockKeys([32]byte{})}
		h.SetSecret([32]byte{secret})
		return h
	}
	for name, c := range map[string]struct {
		sender          *Host
		from            overlay.NodeID
		fallback        bool
		heard, ticketed bool
	}{
		"the present secret":          {host(2, 2), 2, false, true, true},
		"the first secret":            {host(2, 0), 2, false, false, false},
		"a secret between them":       {host(2, 1), 2, false, false, false},
		"a member's fallback":         {host(2, 1), 2, true, true, false},
		"the fallback of the revoked": {host(revokedNode, 1), revokedNode, true, false, false},
		"that, in a member's name":    {host(revokedNode, 1), 2, true, false, false},
	} {
		k, heard := host(1, 2).openKnock(c.sender.sealKnock(wire.Knock{From: c.from, Cookie: 7}, c.fallback))
		if heard != c.heard || heard && k.stale == c.ticketed {
			t.Errorf("%s: heard %v, as %+v", name, heard, k)
		}
		if heard {
			if answer, ok := c.sender.openKnock(k.key.Seal(wire.Knock{Answer: true, From: 1, Cookie: k.Cookie})); !ok || answer.Cookie != 7 {
				t.Errorf("%s: the answer cannot be read", name)
			}
		}
	}
}
