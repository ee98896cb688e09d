package actors

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/internal/trust/ledger"
)

var errRevoked = errors.New("this node has been revoked; join again with a new invite and a new state folder")

func (c *core) revoked() bool { return c.ledger.Snapshot().Revoked(c.self) }

// refusedAsRevoked reports whether a member has given revocation as its reason for refusing a link. That is
// how a node that was offline hears of it. It is only that member's word, so the node keeps trying.
func (c *core) refusedAsRevoked(attempts []string) bool {
	reason := fmt.Sprintf("the peer says: %s %v", c.ledger.Own().Name, ledger.ErrRevoked)
	return slices.ContainsFunc(attempts, func(attempt string) bool { return strings.HasSuffix(attempt, reason) })
}
