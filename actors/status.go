package actors

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// askTimeout is how long status waits for an actor before it does without.
const askTimeout = time.Second

var errNotJoined = errors.New(`this node has not joined yet; "overlayd status" says why`)

// reporter implements admin.Node, from before the node has joined.
type reporter struct {
	config   Config
	problems *problems
	core     atomic.Pointer[core] // nil until the node runs
}

func (r *reporter) Status(ctx context.Context) (admin.Status, error) {
	s := admin.Status{
		Name: r.config.Name, Protocol: r.config.Protocol, Multipath: r.config.Multipath, Problems: r.problems.list(),
		Addresses: []string{}, Members: []admin.Member{}, Links: []admin.Link{}, Routes: []admin.Route{},
	}
	if c := r.core.Load(); c != nil {
		ctx, cancel := context.WithTimeout(ctx, askTimeout)
		defer cancel()
		c.describeSelf(&s)
		c.describeLinks(&s)
		c.describeMembers(ctx, &s)
		c.describeSubnets(ctx, &s)
		c.describeProtocol(ctx, &s)
	}
	return s, nil
}

func (r *reporter) Ping(ctx context.Context, name string) (admin.Ping, error) {
	c := r.core.Load()
	if c == nil {
		return admin.Ping{}, errNotJoined
	}
	peer, err := c.awaitMember(ctx, name)
	if err != nil {
		return admin.Ping{}, err
	}
	if peer == c.self {
		return admin.Ping{}, fmt.Errorf("%s is this node; name another member", c.name(peer))
	}
	paths, err := c.plane.Ping(ctx, peer)
	if err != nil {
		return admin.Ping{}, fmt.Errorf("cannot reach %s: %w; check that overlayd is running there", c.name(peer), err)
	}
	return admin.Ping{To: c.name(peer), Address: c.addressTexts(peer)[0], Paths: c.measuredPaths(peer, paths)}, nil
}

func (c *core) describeSelf(s *admin.Status) {
	own := c.ledger.Own()
	s.Name, s.Addresses, s.Signer, s.Tags = own.Name, c.addressTexts(c.self), own.IsSigner(), own.Tags
	s.Compatibility = len(c.ledger.Snapshot().Older()) > 0
	s.Device, s.Listen, s.Multipath = c.deviceName, c.host.Addr(), c.live.get().Multipath
	c.describeNames(s)
	s.Drops = c.drops()
	c.describeCounters(s)
}

func (c *core) drops() map[string]uint64 {
	all := map[string]uint64{"control_refused": c.problems.refusals.Load()}
	for _, part := range []map[string]uint64{c.plane.Drops(), c.host.Drops(), c.circuits.Drops()} {
		for reason, count := range part {
			all[reason] += count
		}
	}
	maps.DeleteFunc(all, func(_ string, count uint64) bool { return count == 0 })
	return all
}

func (c *core) describeLinks(s *admin.Status) {
	for _, p := range c.ports.all() {
		l := p.Stats()
		s.Links = append(s.Links, admin.Link{
			Peer: c.name(p.Peer()), Interface: l.Interface, Medium: l.Medium.String(), Remote: l.Remote.String(),
			Lane: string(l.Lane), Up: !l.Suspect, RTT: admin.Milliseconds(l.RTT + l.Queue), Loss: l.Loss,
			Carrier: string(l.Carrier), Metered: l.Metered, Capacity: l.Capacity, Load: l.Load, PacketSize: l.PacketSize,
		})
	}
}

func (c *core) describeMembers(ctx context.Context, s *admin.Status) {
	var believed map[overlay.NodeID]bool
	if c.onDemand {
		believed, _ = supervise.Ask(ctx, &c.roster, (*roster).reachable)
	}
	for _, member := range c.ledger.Snapshot().Members() {
		if member.ID == c.self {
			continue
		}
		paths := c.pathsTo(member.ID)
		if len(paths) > 0 {
			s.Routes = append(s.Routes, admin.Route{To: member.Name, Paths: paths})
		}
		s.Members = append(s.Members, admin.Member{
			Name: member.Name, Addresses: c.addressTexts(member.ID), Signer: member.IsSigner(), Tags: member.Tags,
			Reachable: len(paths) > 0 || believed[member.ID], Older: member.IsOlder(),
		})
	}
}

// reachable returns the members that are believed to be within reach.
func (r *roster) reachable() map[overlay.NodeID]bool {
	view, members := r.view(), map[overlay.NodeID]bool{}
	for _, record := range r.directory.Records() {
		members[record.ID] = view.Reachable(record.ID)
	}
	return members
}

func (c *core) describeProtocol(ctx context.Context, s *admin.Status) {
	facts, err := supervise.Ask(ctx, &c.router, func(r *router) []routing.Fact { return r.protocol.Describe(c.name) })
	if err != nil {
		s.Problems = append(s.Problems, "the router is busy or restarting; see the log")
	}
	for _, fact := range facts {
		s.Facts = append(s.Facts, admin.Fact(fact))
	}
}

func (c *core) addressTexts(id overlay.NodeID) (texts []string) {
	for _, addr := range c.addresses(id) {
		texts = append(texts, addr.String())
	}
	return texts
}
