package actors

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

const (
	// reviewDelay gathers changes into one review.
	reviewDelay = 10 * time.Millisecond
	// A large mesh's links are judged once nothing has changed for settleDelay, or after tidyDelay at most.
	settleDelay = 4 * time.Second
	tidyDelay   = 10 * time.Second
	// tunnelCheck is how often the links that only a tunnel asks for are looked at.
	tunnelCheck = time.Minute
	// aloneDelay is how long a node has no link before it says why.
	aloneDelay = 3 * time.Second
)

// neighbours is the part of the roster that decides whom the transport keeps links to.
type neighbours struct {
	*roster
	chooser *membership.Chooser
	punches membership.Punches
	pruner  membership.Pruner
	// punched holds when each peer last had this node punch.
	punched map[overlay.NodeID]time.Time
	// keeps is empty in a small mesh.
	keeps []overlay.NodeID
	// unsettled is when the first change since the last tidying came, or zero.
	unsettled time.Time

	reviewer, tidier, alone *supervise.Timer
}

func newNeighbours(r *roster) *neighbours {
	n := &neighbours{
		roster: r, chooser: membership.NewChooser(r.directory),
		punched: map[overlay.NodeID]time.Time{},
	}
	n.reviewer, n.tidier, n.alone = r.scope.NewTimer(n.review), r.scope.NewTimer(n.tidy), r.scope.NewTimer(n.explainSolitude)
	n.setSeeds()
	return n
}

func (n *neighbours) setSeeds() {
	seeds := n.live.get().Peers
	if !n.config.OnlyPeers {
		seeds = slices.Concat(seeds, n.stored.Seeds)
	}
	n.host.SetSeeds(seeds)
}

func (n *neighbours) reviewSoon() { n.reviewer.Within(reviewDelay) }

func (n *neighbours) review() {
	if n.revoked() {
		n.host.SetSeeds(nil)
		n.host.SetPeers(nil)
		return
	}
	view := n.view()
	wanted, again := n.chooser.Choose(time.Now(), view)
	n.storeSoon()
	n.shareRecords()
	if len(view.Linked) == 0 {
		n.alone.Within(aloneDelay)
	} else {
		n.alone.Stop()
		n.problems.report(aloneProblem, nil)
		n.problems.report(revokedProblem, nil)
	}
	if n.config.OnlyPeers {
		return
	}
	peers := map[overlay.NodeID][]transport.Endpoint{}
	for _, record := range wanted {
		peers[record.ID] = record.Endpoints
	}
	n.host.SetPeers(peers)
	n.askForPunches(wanted, view)
	if again > 0 {
		n.reviewer.Within(again)
	}
	if view.Large() || len(n.keeps) > 0 {
		n.unsettled = cmp.Or(n.unsettled, time.Now())
		n.tidier.Set(min(settleDelay, tidyDelay-time.Since(n.unsettled)))
	}
}

// tidy keeps the links of a large mesh few. It promises to keep the best, and
// closes those that nobody needs.
func (n *neighbours) tidy() {
	n.unsettled = time.Time{}
	view := n.view()
	if keeps := n.chooser.Keeps(view); !slices.Equal(keeps, n.keeps) {
		n.keeps = keeps
		n.publish()
	}
	due, again := n.pruner.Advance(time.Now(), n.chooser.Spare(view))
	for _, p := range n.ports.all() {
		if slices.Contains(due, p.Peer()) {
			p.CloseSpare()
		}
	}
	if again > 0 {
		n.tidier.Within(again)
	}
	if len(view.Talking) > 0 {
		n.tidier.Within(tunnelCheck) // nothing announces the end of a tunnel
	}
}

func (n *neighbours) explainSolitude() {
	switch attempts := n.failedAttempts(); {
	case len(attempts) == 0 || len(n.ports.all()) > 0 || n.revoked():
	case n.refusedAsRevoked(attempts):
		n.problems.report(revokedProblem, errRevoked)
	default:
		n.problems.report(aloneProblem, fmt.Errorf("no link to any member yet, and will keep trying: %s", summarise(attempts)))
	}
}
