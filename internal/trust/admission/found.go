package admission

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/state"
)

// Found makes a network in a state folder, with that node as first member and
// signer. An empty name stands for the host's.
func Found(dir, name string, ipv4 netip.Prefix) (_ *identity.Identity, err error) {
	self, err := identity.Found(cmp.Or(name, identity.DefaultName()), ipv4, time.Now())
	if err != nil {
		return nil, err
	}
	folder, err := state.Open(dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, folder.Close()) }()
	return self, saveMember(folder, self)
}
