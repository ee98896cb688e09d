package actors

import (
	"time"

	"github.com/overlayd/overlayd/internal/control/membership"
)

// Whatever is flooded crosses every link. A few pieces of news go at once; a long
// run of them is gathered into batches, which are the further apart the larger the mesh.
const (
	paceBurst     = 4
	pacePerMember = 40 * time.Millisecond
	maxPace       = 5 * time.Second
)

// pace spaces the batches of one kind of news.
type pace struct {
	// paidUntil is when the batches so far will have used up their gaps.
	paidUntil time.Time
	gap       time.Duration
}

// wait is how long the next batch must be held back.
func (p *pace) wait() time.Duration {
	return max(time.Until(p.paidUntil.Add(-(paceBurst-1)*p.gap)), 0)
}

// spend records a batch.
func (p *pace) spend(members int) {
	if now := time.Now(); now.After(p.paidUntil) {
		p.paidUntil = now
	}
	p.gap = min(pacePerMember*time.Duration(max(members-membership.SmallMesh, 0)), maxPace)
	p.paidUntil = p.paidUntil.Add(p.gap)
}
