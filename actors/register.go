package actors

import (
	"context"
	"errors"
	"fmt"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

// Register takes in what a signer's command has signed, such as a revocation, and any new invites. It implements admin.Registrar.
func (r *reporter) Register(_ context.Context, entries [][]byte) (admin.Receipt, error) {
	c := r.core.Load()
	if c == nil {
		return admin.Receipt{}, errors.New("the node is starting; try again in a moment")
	}
	if _, err := c.ledger.Add(entries...); err != nil {
		return admin.Receipt{}, err
	}
	c.announceInvites()
	if err := c.folder.SaveLedger(c.ledger); err != nil {
		return admin.Receipt{}, fmt.Errorf("the change is in force, but this node would forget it on a restart: %w", err)
	}
	var receipt admin.Receipt
	for peer := range c.bestPorts() {
		if c.isMember(peer) {
			receipt.Neighbours++
		}
	}
	return receipt, nil
}
