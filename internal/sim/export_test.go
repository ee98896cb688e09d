package sim

import "github.com/overlayd/overlayd/overlay"

// FindLoop returns the nodes of a loop towards the destination that stands now, or nil.
func (n *Network) FindLoop(to overlay.NodeID) []overlay.NodeID {
	for _, nd := range n.nodes[1:] {
		if circle := n.loops.through(nd, nd.routes[to].Next, to); circle != nil {
			return circle
		}
	}
	return nil
}

// Inject hands a node bytes as if they had come over a link, given by the
// node's own id for it, and returns what its protocol says.
func (n *Network) Inject(at overlay.NodeID, link overlay.LinkID, data []byte) error {
	nd := n.nodes[at]
	return nd.protocol.Receive(nd.event(), link, data)
}
