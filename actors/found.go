package actors

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
)

// Found makes a new network in a state folder, as "overlayd init" does, for
// Start to run its first member and signer. An empty name stands for the host's,
// and the zero prefix for 100.88.0.0/16.
func Found(stateDir, name string, addresses netip.Prefix) error {
	_, err := admission.Found(stateDir, name, cmp.Or(addresses, netip.MustParsePrefix(identity.DefaultRange)))
	return err
}

// Terms are those of an invite. The zero value lets one host join, within a day.
type Terms struct {
	Lifetime time.Duration
	Reusable bool
	// Tags go into the joiner's certificate, for access rules.
	Tags []string
	// Endpoints are where the joiner finds a member, as host:port. They default to this node's own.
	Endpoints []string
}

// Invite returns a token for another node's Config.Join. It is a secret, and only a signer can make one.
func (n *Node) Invite(t Terms) (string, error) {
	terms := invite.Terms{Expires: time.Now().Add(cmp.Or(t.Lifetime, 24*time.Hour)), Reusable: t.Reusable}
	terms.Tags = t.Tags
	token, err := admission.Invite(n.core.folder.Dir(), terms, t.Endpoints)
	if err != nil {
		return "", err
	}
	n.core.problems.Report(problem.Invites, n.core.admission.AnnounceInvites())
	return token.Encode(), nil
}
