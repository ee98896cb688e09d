package ledger

import (
	"bytes"
	"math"
	"slices"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// revokers returns the signers whose revocations have taken away a chain's force. One does so
// if the chain passes through the revoked key, and through none after it that was spared.
func (s *Snapshot) revokers(chain identity.Chain) (keys []identity.PublicKey) {
	for i, d := range chain {
		for _, r := range s.revokedKeys[d.Key] {
			spared := func(later identity.Delegation) bool { return slices.Contains(r.revocation.Spared, later.Key) }
			if !slices.ContainsFunc(chain[i+1:], spared) {
				keys = append(keys, r.signer())
			}
		}
	}
	return keys
}

func (s *Snapshot) void(chain identity.Chain) bool { return len(s.revokers(chain)) > 0 }

// standing returns the entry on a topic that counts.
func (s *Snapshot) standing(t topic) (held, bool) {
	all := s.entries[t]
	if slices.ContainsFunc(all, func(h held) bool { return s.void(h.entry.Chain) }) {
		all = s.undisputed(all)
	}
	if len(all) == 0 {
		return held{}, false
	}
	return slices.MaxFunc(all, held.compare), true
}

// undisputed leaves out an entry if its signer was revoked by one who does not say the same. So
// when two signers have revoked each other, whichever is the honest one has signed all that is left.
func (s *Snapshot) undisputed(all []held) []held {
	for {
		disputed := func(h held) bool {
			return slices.ContainsFunc(s.revokers(h.entry.Chain), func(revoker identity.PublicKey) bool {
				return !slices.ContainsFunc(all, func(other held) bool {
					return other.signer() == revoker && bytes.Equal(other.entry.Body, h.entry.Body)
				})
			})
		}
		left := slices.DeleteFunc(slices.Clone(all), disputed)
		if len(left) == len(all) {
			return all
		}
		all = left
	}
}

// Rules returns the entry with the access rules. A revocation never opens a network:
// if it would leave no rules, the revoked signer's hold until another sets or clears them.
func (s *Snapshot) Rules() (*identity.Entry, bool) {
	t := topic{kind: identity.KindRules}
	best, ok := s.standing(t)
	if ok && len(best.entry.Body) > 0 {
		return best.entry, true
	}
	for _, h := range s.entries[t] {
		if len(h.entry.Body) > 0 && s.replaceable(h) && (!ok || h.compare(best) > 0) {
			best, ok = h, true
		}
	}
	return best.entry, ok
}

// replaceable is false for a void entry that leaves no serials above its own.
func (s *Snapshot) replaceable(h held) bool {
	return h.entry.Serial < math.MaxInt64 || !s.void(h.entry.Chain)
}

// Voids reports whether an entry's signer has lost its rights.
func (s *Snapshot) Voids(e *identity.Entry) bool { return s.void(e.Chain) }
