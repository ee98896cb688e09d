package actors

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/overlayd/overlayd/internal/dataplane/class"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
)

// Reconfigure puts Peers, Multipath, Classes and Subnets in force on a running
// node. It ignores the other fields. After an error, nothing has changed.
func (n *Node) Reconfigure(config Config) error {
	c, next := n.core, n.core.config
	next.Peers, next.Multipath, next.Classes = config.Peers, config.Multipath, slices.Clone(config.Classes)
	next, err := next.settle()
	if err != nil {
		return err
	}
	if err := c.setSubnets(config.Subnets); err != nil {
		return err
	}
	c.live.set(next)
	c.steer()
	c.roster.Tell(func(r *roster) { r.neighbours.setSeeds() })
	return nil
}

// liveConfig is the settled config, with the changes made since the start.
type liveConfig struct {
	mu     sync.Mutex
	config Config
}

func (l *liveConfig) get() Config {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.config
}

func (l *liveConfig) set(config Config) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.config = config
}

// steer gives the data plane its mode and class rules. It runs again as members come and go, since rules may name them.
func (c *core) steer() {
	c.live.mu.Lock() // held throughout, so that old rules never overtake new ones
	defer c.live.mu.Unlock()
	// Both have been checked by settle.
	mode, _ := forward.ParseMode(c.live.config.Multipath)
	rules, _ := class.ParseAll(c.live.config.Classes)
	resolved, unknown := class.Resolve(rules, func(name string) []netip.Addr {
		if member, ok := c.findMember(name); ok {
			return c.addresses(member)
		}
		return nil
	})
	c.plane.Steer(mode, resolved)
	var err error
	if len(unknown) > 0 {
		err = fmt.Errorf("class rules are waiting for members named %s; check the spelling if they have joined", strings.Join(unknown, ", "))
	}
	c.problems.report(classProblem, err)
}
