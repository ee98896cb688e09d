package actors

import (
	"net/netip"

	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/internal/ops/admin"
)

// Names says how the host's programs find members by name. By default a node
// with a TUN device answers DNS queries on its overlay addresses, and has
// systemd-resolved send it those for the domain.
type Names struct {
	// Domain defaults to overlay.internal.
	Domain string
	// NoDNS turns the default off.
	NoDNS bool
	// Listen, if valid, is a further address to answer DNS queries on.
	Listen netip.AddrPort
	// HostsFile, if set, is a file such as /etc/hosts to keep the names in.
	HostsFile string
}

func (c *core) startNames() {
	settings := c.config.Names
	config := names.Config{
		Domain: settings.Domain, Listen: settings.Listen, HostsFile: settings.HostsFile, Logger: c.logger,
		Ranges: []netip.Prefix{c.network.IPv4, c.network.IPv6}, Own: c.addresses(c.self), Members: c.namedMembers,
	}
	if tun, ok := c.device.(*device.TUN); ok && !settings.NoDNS {
		config.Device = tun.Name()
	}
	c.names = names.Start(config)
}

// namedMembers leaves out a member whose name belongs to one that had it first.
func (c *core) namedMembers() (members []names.Member, changed <-chan struct{}) {
	snapshot := c.ledger.Snapshot()
	for _, member := range snapshot.Members() {
		if owner, ok := snapshot.ByName(member.Name); ok && owner.ID == member.ID {
			members = append(members, names.Member{Name: member.Name, Addresses: c.addresses(member.ID)})
		}
	}
	return members, snapshot.Changed()
}

func (c *core) describeNames(s *admin.Status) {
	state := c.names.State()
	s.Names = admin.Names{Domain: c.config.Names.Domain, Server: state.Server, Resolved: state.Resolved, Hosts: state.Hosts}
	s.Problems = append(s.Problems, state.Problems...)
}
