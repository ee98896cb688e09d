package transport

import (
	"bytes"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

// Signatures are members' own, and unlike a shared secret they are no use to one that has been revoked.
//
// Deprecated: Not meant for programs outside overlayd, though it keeps working.
type Signatures interface {
	// Sign returns this node's signature, of 64 bytes.
	Sign(message []byte) []byte
	// Verify is false unless the signature is good and its origin is a member now.
	Verify(origin overlay.NodeID, message, signature []byte) bool
}

// SetSecret replaces the secret that seals knocks. A member that has missed the change
// must still be found, so every other knock is sealed with Config.Secret and signed.
// Such a knock is answered, but gets no ticket. It needs Config.Signatures.
func (h *Host) SetSecret(secret [32]byte) {
	key := h.keys.first
	if secret != h.config.Secret {
		key = newKnockKey(secret)
	}
	h.keys.current.Store(key)
}

// knockKeys are those from the network's first secret and its present one. Until a change they are one and the same.
type knockKeys struct {
	first   *wire.KnockKey
	current atomic.Pointer[wire.KnockKey]
	// checks bounds the signatures that somebody with the first secret can have verified.
	checks *rate.Limiter
}

func newKnockKey(secret [32]byte) *wire.KnockKey {
	return new(wire.NewKnockKey(deriveKey(secret, "knock")))
}

func newKnockKeys(first [32]byte) *knockKeys {
	keys := &knockKeys{first: newKnockKey(first), checks: rate.NewLimiter(maxHints, maxHints)}
	keys.current.Store(keys.first)
	return keys
}

// heardKnock is a knock, and the key to reply with.
type heardKnock struct {
	wire.Knock
	key *wire.KnockKey
	// stale is set if the revoked could read the reply.
	stale bool
}

func (h *Host) sealKnock(k wire.Knock, fallback bool) []byte {
	if !fallback || h.config.Signatures == nil {
		return h.keys.current.Load().Seal(k)
	}
	k.Proof = string(h.config.Signatures.Sign(k.Text()))
	return h.keys.first.Seal(k)
}

// openKnock needs no signature on an answer, which must repeat a cookie.
func (h *Host) openKnock(packet []byte) (k heardKnock, ok bool) {
	first, current := h.keys.first, h.keys.current.Load()
	k.key = current
	k.Knock, ok = current.Open(bytes.Clone(packet))
	if ok || current == first || h.config.Signatures == nil {
		return k, ok
	}
	k.key, k.stale = first, true
	k.Knock, ok = first.Open(packet)
	return k, ok && (k.Answer || k.Proof != "" && h.keys.checks.Allow() && h.config.Signatures.Verify(k.From, k.Text(), []byte(k.Proof)))
}
