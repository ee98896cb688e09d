package inspect

import (
	"context"
	"errors"
	"fmt"

	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/overlay"
)

// Register takes in what a signer's command has signed, such as a revocation, and any new invites. It implements admin.Registrar.
func (r *Reporter) Register(_ context.Context, entries [][]byte) (admin.Receipt, error) {
	n := r.node.Load()
	if n == nil {
		return admin.Receipt{}, errors.New("the node is starting; try again in a moment")
	}
	if _, err := n.Ledger.Add(entries...); err != nil {
		return admin.Receipt{}, err
	}
	r.Problems.Report(problem.Invites, n.Admission.AnnounceInvites())
	if err := n.Folder.SaveLedger(n.Ledger); err != nil {
		return admin.Receipt{}, fmt.Errorf("the change is in force, but this node would forget it on a restart: %w", err)
	}
	told := map[overlay.NodeID]bool{}
	for _, l := range n.Links() {
		if n.Ledger.IsMember(l.Peer()) {
			told[l.Peer()] = true
		}
	}
	return admin.Receipt{Neighbours: len(told)}, nil
}
