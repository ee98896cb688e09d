package actors

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/hostroute"
	"github.com/overlayd/overlayd/internal/policy/subnet"
)

// Subnets says what a node carries for others beyond its own addresses, and what they carry for it.
type Subnets struct {
	// Advertise lists the subnets behind this node. Each counts once a signer has allowed it.
	Advertise []netip.Prefix
	// AdvertiseExit offers to carry other members' Internet traffic.
	AdvertiseExit bool
	// Masquerade makes traffic into the advertised subnets come from this host's address there.
	Masquerade bool
	// ExitNode names the member that this node's Internet traffic goes through.
	ExitNode string
	// Ignore stops the node from using the subnets that others advertise.
	Ignore bool
}

// settle returns the settings with an exit's prefixes among those advertised.
func (s Subnets) settle(userspace bool) (_ Subnets, err error) {
	s.ExitNode = strings.TrimSpace(s.ExitNode)
	role := subnet.Role{Advertise: s.Advertise, IsExit: s.AdvertiseExit, UsesExit: s.ExitNode != "", Userspace: userspace}
	s.Advertise, err = role.Offers()
	if err != nil || userspace {
		return s, err
	}
	return s, hostroute.Check(hostroute.Plan{Served: s.Advertise, UseExit: s.ExitNode != ""})
}

// subnetState is what the gateway shares with the rest of the node, and what outlives it.
type subnetState struct {
	settings atomic.Pointer[Subnets]
	// records is the roster's directory, and offered is what the roster is to put in this node's record.
	records atomic.Pointer[[]membership.Record]
	offered atomic.Pointer[[]netip.Prefix]
	// changed is raised for news of all but paths, and moved for news of those.
	changed, moved signal
	// host is nil unless there is a TUN device. Only the gateway uses it while the actors run.
	host *hostroute.Host
	// applied is set while the host is as the gateway last left it.
	applied atomic.Bool
}

// signal wakes one reader, once for any number of raises.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func (s signal) next() <-chan struct{} { return s }

func newSubnetState() *subnetState {
	s := &subnetState{changed: make(signal, 1), moved: make(signal, 1)}
	s.records.Store(new([]membership.Record))
	s.offered.Store(new([]netip.Prefix))
	return s
}

func (c *core) setSubnets(s Subnets) error {
	s, err := s.settle(c.config.Userspace)
	if err != nil {
		return err
	}
	for _, p := range s.Advertise {
		if subnet.Within(p, c.ranges()) {
			return fmt.Errorf("cannot advertise %s, which lies in the overlay's own ranges, %s; advertise a network behind this host", p, c.network)
		}
	}
	if exit, known := c.ledger.Snapshot().ByName(s.ExitNode); known && exit.ID == c.self {
		return fmt.Errorf("the exit node %s is this node; name another member", s.ExitNode)
	}
	c.subnets.settings.Store(&s)
	c.subnets.changed.raise()
	return nil
}

func (c *core) ranges() []netip.Prefix { return []netip.Prefix{c.network.IPv4, c.network.IPv6} }

// openHostRoutes shuts the way round an exit before the node is said to be up.
func (c *core) openHostRoutes() error {
	tun, ok := c.device.(*device.TUN)
	if !ok {
		return nil
	}
	host := hostroute.Open(tun, c.listenPort(), func() {
		c.subnets.applied.Store(false)
		c.subnets.changed.raise()
	})
	c.subnets.host = host
	if c.subnets.settings.Load().ExitNode == "" {
		return nil
	}
	survey, err := host.Survey()
	if err != nil {
		return err
	}
	return host.Apply(hostroute.Plan{UseExit: true}, survey)
}

func (c *core) listenPort() uint16 {
	_, text, _ := net.SplitHostPort(c.host.Addr())
	port, _ := strconv.ParseUint(text, 10, 16)
	return uint16(port)
}

func (c *core) closeHostRoutes() {
	if c.subnets.host != nil {
		c.problems.report(hostRoutesProblem, c.subnets.host.Close())
	}
}

// shareRecords tells the gateway what members offer.
func (r *roster) shareRecords() {
	records := r.directory.Records()
	r.subnets.records.Store(&records)
	r.subnets.changed.raise()
}

// pathsMoved is called on the packet path, and costs next to nothing in a mesh with no subnets.
func (c *core) pathsMoved() {
	if len(c.plane.Subnets().Routes()) > 0 {
		c.subnets.moved.raise()
	}
}
