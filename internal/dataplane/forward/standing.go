package forward

import "github.com/overlayd/overlayd/overlay"

// Standing says how the tunnel to a member is doing.
type Standing uint8

// The standings of a tunnel.
const (
	// Idle has had nothing to send of late.
	Idle Standing = iota
	Working
	// Opening has traffic, and no keys yet.
	Opening
	// Stranded has traffic and keys, and no path that answers.
	Stranded
)

// Standing returns that of the tunnel to a member.
func (p *Plane) Standing(id overlay.NodeID) Standing {
	peer := p.findPeer(id)
	if peer == nil {
		return Idle
	}
	peer.sendMu.Lock()
	defer peer.sendMu.Unlock()
	switch now := p.now(); {
	case !peer.sender.Busy(now):
		return Idle
	case peer.keys.Current(now) == nil:
		return Opening
	case peer.sender.Stranded():
		return Stranded
	}
	return Working
}
