package identity

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"sync"
	"sync/atomic"
)

// maxVerified bounds the good signatures that a Verifier remembers. It then starts afresh.
const maxVerified = 256

var checks atomic.Uint64

// SignatureChecks counts the signatures that this process has checked, apart from those of TLS.
func SignatureChecks() uint64 { return checks.Load() }

// Verifier checks the entries of one network. Each carries its signer's chain, and a handshake
// looks at a certificate more than once, so it remembers what was good. It is safe for concurrent use.
type Verifier struct {
	root PublicKey
	mu   sync.Mutex
	good map[[sha256.Size]byte]bool
}

// NewVerifier returns one that remembers nothing yet.
func NewVerifier(root PublicKey) *Verifier {
	return &Verifier{root: root, good: map[[sha256.Size]byte]bool{}}
}

// Entry is Entry.Verify.
func (v *Verifier) Entry(e *Entry) error {
	end := len(e.encoded) - ed25519.SignatureSize
	if !e.Chain.verify(v) || !v.check(e.Chain.Holder().Key, purposeEntry, e.encoded[:end], e.encoded[end:]) {
		return ErrForeign
	}
	return nil
}

func (v *Verifier) check(key PublicKey, purpose Purpose, message, signature []byte) bool {
	digest := sha256.Sum256(slices.Concat(key[:], signature, signedText(v.root, purpose, message)))
	v.mu.Lock()
	known := v.good[digest]
	v.mu.Unlock()
	if known || !key.Verify(v.root, purpose, message, signature) {
		return known
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.good) == maxVerified {
		clear(v.good)
	}
	v.good[digest] = true
	return true
}
