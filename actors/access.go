package actors

import (
	"sync"

	"github.com/overlayd/overlayd/internal/policy/access"
	"github.com/overlayd/overlayd/internal/trust/ledger"
)

// enforced is the ledger that the data plane's rules came from.
type enforced struct {
	mu   sync.Mutex
	from *ledger.Snapshot
}

// enforceRules gives the data plane the ledger's access rules.
func (c *core) enforceRules() {
	c.enforced.mu.Lock()
	defer c.enforced.mu.Unlock()
	members := c.ledger.Snapshot()
	if _, declared := members.Rules(); !declared || members == c.enforced.from {
		return
	}
	c.enforced.from = members
	rules, inForce, err := access.InForce(members)
	c.problems.report(rulesProblem, err)
	var policy *access.Policy
	if inForce {
		policy = access.Resolve(rules, c.network, members)
	}
	c.plane.SetPolicy(policy)
}
