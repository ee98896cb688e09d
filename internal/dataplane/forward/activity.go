package forward

import (
	"math"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/multipath"
	"github.com/overlayd/overlayd/internal/dataplane/tunnel"
)

// holdsPacket judges a sealed frame by its length. The probes that check a standby
// path, and their answers, are too short, and go on whether or not it is used.
func holdsPacket(body []byte) bool { return len(body) >= tunnel.Overhead+multipath.MinPacketFrame }

// SinceRelayed returns how long ago this node last passed on a packet for others.
func (p *Plane) SinceRelayed() time.Duration {
	last := p.transit.relayed.Load()
	if last == 0 {
		return math.MaxInt64
	}
	return p.now() - time.Duration(last)
}
