package forward

// steering is how this node's own traffic chooses paths. It is not altered once stored.
type steering struct {
	mode    Mode
	classes []ClassRule
}

// Steer sets the multipath mode, and the rules that are tried in order before a packet's DSCP.
// Open tunnels follow from their next packet.
func (p *Plane) Steer(mode Mode, classes []ClassRule) { p.steering.Store(&steering{mode, classes}) }
