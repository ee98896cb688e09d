package invite

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// IDLength is the number of characters in an invite's id.
const IDLength = 12

// Terms are what an invite offers.
type Terms struct {
	identity.Rights
	Reusable bool `json:"reusable,omitempty"`
	// Signer makes the joiner a signer, with half of this signer's free addresses.
	Signer  bool      `json:"signer,omitempty"`
	Expires time.Time `json:"expires"`
}

// Record is what a signer keeps of an invite. The token cannot be recovered from it.
type Record struct {
	// Hash is the SHA-256 of the secret, in hex.
	Hash string `json:"hash"`
	Terms
	// UsedBy and UsedKey are the name and key that took a single-use invite.
	UsedBy  string `json:"used_by,omitempty"`
	UsedKey []byte `json:"used_key,omitempty"`
}

// ID names the invite in lists and logs.
func (r Record) ID() string { return r.Hash[:min(IDLength, len(r.Hash))] }

// Valid reports whether the record has a whole hash, and so an ID that can name a file.
func (r Record) Valid() bool {
	sum, err := hex.DecodeString(r.Hash)
	return err == nil && len(sum) == sha256.Size
}

// Hash returns what a Record holds in place of the secret.
func (s Secret) Hash() string {
	sum := sha256.Sum256(s[:])
	return hex.EncodeToString(sum[:])
}

// ID returns the id of the invite that holds the secret.
func (s Secret) ID() string { return s.Hash()[:IDLength] }

// New makes an invite. It works once the signer has stored the record.
func New(signer *identity.Identity, terms Terms, endpoints []string) (Token, Record, error) {
	if !signer.IsSigner() {
		return Token{}, Record{}, fmt.Errorf("cannot invite: %w", identity.ErrNotSigner)
	}
	if terms.Signer && terms.Reusable {
		return Token{}, Record{}, fmt.Errorf("an invite for a signer cannot be reusable, as each use halves the addresses of %s; make one for each", signer)
	}
	if terms.Signer {
		if err := signer.CanDelegate(); err != nil {
			return Token{}, Record{}, err
		}
	}
	if err := terms.Check(); err != nil {
		return Token{}, Record{}, err
	}
	endpoints, err := normalizeAll(endpoints)
	if err != nil {
		return Token{}, Record{}, err
	}
	token := Token{
		Root: signer.Network.Root, Signer: signer.ID(), SignerPin: PinOf(signer.Certificate.Key),
		Expires: time.Unix(terms.Expires.Unix(), 0), Endpoints: endpoints,
	}
	rand.Read(token.Secret[:])
	return token, Record{Hash: token.Secret.Hash(), Terms: terms}, nil
}
