package names

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/overlay"
)

// Book finds members by what users call them.
type Book struct {
	Ledger *ledger.Ledger
	Domain string
	// Complete is when a node that has just started will have heard of every member.
	Complete time.Time
	// Closing is closed when the node starts to close.
	Closing <-chan struct{}
}

// Find takes a name, with or without the domain, or an overlay address.
func (b Book) Find(text string) (overlay.NodeID, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return b.Ledger.Owner(addr.Unmap())
	}
	for _, name := range []string{Shorten(text, b.Domain), text} {
		if member, ok := b.Ledger.Snapshot().ByName(name); ok {
			return member.ID, true
		}
	}
	return 0, false
}

// Await is Find, but gives a node that has only just started time to catch up.
func (b Book) Await(ctx context.Context, text string) (overlay.NodeID, error) {
	caughtUp := time.After(time.Until(b.Complete))
	for {
		changed := b.Ledger.Snapshot().Changed()
		if id, ok := b.Find(text); ok {
			return id, nil
		}
		select {
		case <-changed:
		case <-b.Closing:
			return 0, net.ErrClosed
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-caughtUp:
			return 0, fmt.Errorf(`no member has the name or address %q; "overlayd status" lists them`, text)
		}
	}
}

// Members leaves out a member whose name belongs to one that had it first.
func (b Book) Members() (members []Member, changed <-chan struct{}) {
	snapshot := b.Ledger.Snapshot()
	for _, member := range snapshot.Members() {
		if owner, ok := snapshot.ByName(member.Name); ok && owner.ID == member.ID {
			members = append(members, Member{Name: member.Name, Addresses: b.Ledger.Addresses(member.ID)})
		}
	}
	return members, snapshot.Changed()
}
