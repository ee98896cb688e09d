package actors

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/doctor"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

// doctorPatience is how long a member has to answer, and leaves time for the rest of the request.
const doctorPatience = 3 * time.Second

// Diagnose pings a member that is named. It judges the others by what is known, and sends them nothing.
func (r *reporter) Diagnose(ctx context.Context, name string) (admin.Diagnosis, error) {
	status, err := r.Status(ctx)
	c := r.core.Load()
	if err != nil || c == nil {
		return doctor.Diagnose(doctor.Evidence{Status: status}), err
	}
	if name == "" {
		return doctor.Diagnose(c.gather(ctx, status, c.ledger.Snapshot().Members())), nil
	}
	id, _ := c.findMember(name)
	member, ok := c.ledger.Snapshot().Member(id)
	if !ok {
		d := doctor.Diagnose(c.gather(ctx, status, nil))
		d.Findings = append(d.Findings, admin.Finding{
			Level: admin.Problem, Text: fmt.Sprintf("This node knows no member %.300q.", name),
			Causes: []string{"It is misspelt, has been revoked, or joined while this node had no link."},
			Advice: []string{`"overlayd status" lists the members.`},
		})
		return d, nil
	}
	e := c.gather(ctx, status, []*identity.Certificate{member})
	for i := range e.Peers {
		c.examine(ctx, id, &e.Peers[i])
	}
	return doctor.Diagnose(e), nil
}

// examine replaces belief with a measurement.
func (c *core) examine(ctx context.Context, id overlay.NodeID, p *doctor.Peer) {
	ctx, cancel := context.WithTimeout(ctx, doctorPatience)
	defer cancel()
	measured, err := c.plane.Ping(ctx, id)
	p.Paths = c.pathsTo(id)
	if err == nil {
		p.Paths = c.measuredPaths(id, measured)
	}
	p.Reachable = err == nil && slices.ContainsFunc(p.Paths, func(path admin.Path) bool { return !path.Down })
}

func (c *core) gather(ctx context.Context, status admin.Status, members []*identity.Certificate) doctor.Evidence {
	e := doctor.Evidence{Status: status, Endpoints: c.host.Endpoints(), Names: map[string]string{}}
	for _, member := range c.ledger.Snapshot().Members() {
		e.Names[strconv.FormatUint(uint64(member.ID), 10)] = member.Name
	}
	links, attempts, profiles := map[overlay.NodeID][]transport.Stats{}, map[overlay.NodeID][]transport.Attempt{}, c.profiles(ctx)
	for _, p := range c.ports.all() {
		if links[p.Peer()] == nil && profiles[p.Peer()].Leaf {
			e.Leaves = append(e.Leaves, c.name(p.Peer()))
		}
		stats := p.Stats()
		e.Links, links[p.Peer()] = append(e.Links, stats), append(links[p.Peer()], stats)
	}
	for _, a := range c.host.Attempts() {
		attempts[a.Peer] = append(attempts[a.Peer], a)
	}
	e.Seeds = attempts[0]
	for _, m := range members {
		if m.ID != c.self {
			e.Peers = append(e.Peers, doctor.Peer{
				Name: m.Name, Certificate: m.CheckTime(time.Now()), Paths: c.pathsTo(m.ID),
				Links: links[m.ID], Attempts: attempts[m.ID], Endpoints: profiles[m.ID].Endpoints,
				Reachable: slices.ContainsFunc(status.Members, func(s admin.Member) bool { return s.Name == m.Name && s.Reachable }),
			})
		}
	}
	return e
}

// profiles is empty if the roster is busy.
func (c *core) profiles(ctx context.Context) map[overlay.NodeID]membership.Profile {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	records, _ := supervise.Ask(ctx, &c.roster, func(r *roster) []membership.Record { return r.directory.Records() })
	profiles := map[overlay.NodeID]membership.Profile{}
	for _, record := range records {
		profiles[record.ID] = record.Profile
	}
	return profiles
}
