package state

import (
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

const identityFile = "identity.json"

// ErrNotMember reports a folder whose node has not joined a network.
var ErrNotMember = errors.New("belongs to no network yet")

type storedIdentity struct {
	Seed  []byte `json:"private_key"`
	Grant []byte `json:"grant,omitempty"`
}

func (f *Folder) loadIdentity() (key ed25519.PrivateKey, grant []byte, err error) {
	stored, err := load[*storedIdentity](f.path(identityFile))
	if err != nil || stored == nil {
		return nil, nil, err
	}
	if len(stored.Seed) != ed25519.SeedSize {
		return nil, nil, damaged(f.path(identityFile), errors.New("it holds no private key"))
	}
	return ed25519.NewKeyFromSeed(stored.Seed), stored.Grant, nil
}

// Identity returns the node's identity, or ErrNotMember.
func (f *Folder) Identity() (*identity.Identity, error) {
	key, encoded, err := f.loadIdentity()
	if err != nil {
		return nil, err
	}
	if encoded == nil {
		return nil, fmt.Errorf(`the state folder %s %w; make one with "overlayd init", or join one with "overlayd up --join TOKEN"`, f.dir, ErrNotMember)
	}
	grant, err := identity.ParseGrant(encoded, identity.PublicKeyOf(key))
	if err != nil {
		return nil, damaged(f.path(identityFile), err)
	}
	return &identity.Identity{Key: key, Grant: grant}, nil
}

// Key returns the node's private key, making and saving one the first time. A
// joiner that is killed thus asks again with the key that it may have been admitted with.
func (f *Folder) Key() (ed25519.PrivateKey, error) {
	key, _, err := f.loadIdentity()
	if err != nil || key != nil {
		return key, err
	}
	key = identity.NewKey()
	return key, save(f.path(identityFile), storedIdentity{Seed: key.Seed()})
}

// SaveIdentity makes the node a member. It never replaces a membership.
func (f *Folder) SaveIdentity(self *identity.Identity) error {
	old, err := f.Identity()
	if err == nil {
		return fmt.Errorf(`the state folder %s already belongs to a network, as %s; start it with "overlayd up", or choose another with --state`, f.dir, old)
	}
	if !errors.Is(err, ErrNotMember) {
		return err
	}
	return save(f.path(identityFile), storedIdentity{Seed: self.Key.Seed(), Grant: self.Bytes()})
}
