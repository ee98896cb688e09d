package subnet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// Role is a node's own settings for subnets and exits.
type Role struct {
	Advertise                   []netip.Prefix
	IsExit, UsesExit, Userspace bool
}

// Offers returns all that the node advertises, in order, or says why no node can have this role.
func (r Role) Offers() ([]netip.Prefix, error) {
	offers := slices.Clone(r.Advertise)
	if r.IsExit {
		offers = append(offers, Everything()...)
	}
	slices.SortFunc(offers, netip.Prefix.Compare)
	offers = slices.Compact(offers)
	for _, p := range offers {
		if err := Check(p); err != nil {
			return nil, err
		}
		if p.Bits() == 0 && r.UsesExit {
			return nil, errors.New("a node cannot both be an exit and use one; drop --advertise-exit or --exit-node")
		}
	}
	switch {
	case len(offers) > identity.MaxPrefixes:
		return nil, fmt.Errorf("a node can advertise at most %d subnets, not %d; give fewer, wider ones", identity.MaxPrefixes, len(offers))
	case r.Userspace && len(offers) > 0:
		return nil, errors.New("a node with --userspace cannot advertise subnets or be an exit, as it has no device to route from; run it as root without --userspace")
	}
	return offers, nil
}
