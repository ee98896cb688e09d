package signing

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/ledger"
)

// Find returns the member with a name or an overlay address.
func Find(l *ledger.Ledger, text string) (*identity.Certificate, error) {
	text = strings.TrimSpace(text)
	members := l.Snapshot()
	c, ok := members.ByName(text)
	if addr, err := netip.ParseAddr(text); err == nil && l.Identity().Network.Contains(addr) {
		id, _ := l.Identity().Network.Owner(addr.Unmap())
		c, ok = members.Member(id)
	}
	switch {
	case ok:
		return c, nil
	case members.RevokedName(text):
		return nil, fmt.Errorf("%s %w", text, ledger.ErrRevoked)
	}
	return nil, fmt.Errorf(`this node knows no member with the name or address %.60q; "overlayd status" lists them while it runs`, text)
}

// Grant adds to a member's rights, or takes from them.
func Grant(name string, change identity.Rights, takeAway bool, now time.Time) Decision {
	return func(l *ledger.Ledger) error {
		member, err := Find(l, name)
		if err != nil {
			return err
		}
		rights := add(member.Rights, change)
		if takeAway {
			if rights, err = remove(member.Rights, change); err != nil {
				return err
			}
		}
		return l.Grant(member.ID, rights, now)
	}
}

func add(held, more identity.Rights) identity.Rights {
	return identity.Rights{Tags: union(held.Tags, more.Tags, strings.EqualFold), Prefixes: union(held.Prefixes, more.Prefixes, samePrefix)}
}

// remove refuses to take away what is not held, which may be a slip that leaves the right in place.
func remove(held, less identity.Rights) (left identity.Rights, err error) {
	left.Tags, err = without(held.Tags, less.Tags, strings.EqualFold)
	if err == nil {
		left.Prefixes, err = without(held.Prefixes, less.Prefixes, samePrefix)
	}
	return left, err
}

func samePrefix(a, b netip.Prefix) bool { return a == b }

func union[T any](held, more []T, same func(a, b T) bool) (all []T) {
	for _, item := range slices.Concat(held, more) {
		if !slices.ContainsFunc(all, func(other T) bool { return same(item, other) }) {
			all = append(all, item)
		}
	}
	return all
}

func without[T any](held, less []T, same func(a, b T) bool) ([]T, error) {
	left := slices.Clone(held)
	for _, item := range less {
		matches := func(other T) bool { return same(item, other) }
		if !slices.ContainsFunc(held, matches) {
			return nil, fmt.Errorf("cannot remove %v, which is not among %v; name it as it was granted", item, held)
		}
		left = slices.DeleteFunc(left, matches)
	}
	return left, nil
}
