package actors

import (
	"fmt"
	"slices"

	"github.com/overlayd/overlayd/internal/policy/subnet"
)

// Reconfigure puts Peers, Multipath, Classes and Subnets in force on a running
// node. It ignores the other fields. After an error, nothing has changed.
func (n *Node) Reconfigure(config Config) error {
	next := n.core.config
	next.Peers, next.Multipath, next.Classes, next.Subnets = config.Peers, config.Multipath, slices.Clone(config.Classes), config.Subnets
	next, err := next.settle()
	if err != nil {
		return err
	}
	return n.core.configure(next)
}

// configure takes a settled config, and checks what only a member can.
func (c *core) configure(config Config) error {
	subnets, err := config.Subnets.settle(config.Userspace)
	if err != nil {
		return err
	}
	for _, p := range subnets.Advertise {
		if subnet.Within(p, ranges(c.network)) {
			return fmt.Errorf("cannot advertise %s, which lies in the overlay's own ranges, %s; advertise a network behind this host", p, c.network)
		}
	}
	if exit, known := c.ledger.Snapshot().ByName(subnets.ExitNode); known && exit.ID == c.self {
		return fmt.Errorf("the exit node %s is this node; name another member", subnets.ExitNode)
	}
	c.events.subnets.Publish(subnets)
	c.events.peers.Publish(config.Peers)
	c.policy.set(config.Multipath, config.Classes)
	return nil
}
