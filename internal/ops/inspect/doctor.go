package inspect

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/doctor"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

// doctorPatience is how long a member has to answer, and leaves time for the rest of the request.
const doctorPatience = 3 * time.Second

// Diagnose pings a member that is named. It judges the others by what is known, and sends them nothing.
func (r *Reporter) Diagnose(ctx context.Context, name string) (admin.Diagnosis, error) {
	status, err := r.Status(ctx)
	n := r.node.Load()
	if err != nil || n == nil {
		return doctor.Diagnose(doctor.Evidence{Status: status}), err
	}
	if name == "" {
		return doctor.Diagnose(n.gather(status, n.Ledger.Snapshot().Members())), nil
	}
	id, _ := n.Book.Find(name)
	member, ok := n.Ledger.Snapshot().Member(id)
	if !ok {
		d := doctor.Diagnose(n.gather(status, nil))
		d.Findings = append(d.Findings, admin.Finding{
			Level: admin.Problem, Text: fmt.Sprintf("This node knows no member %.300q.", name),
			Causes: []string{"It is misspelt, has been revoked, or joined while this node had no link."},
			Advice: []string{`"overlayd status" lists the members.`},
		})
		return d, nil
	}
	e := n.gather(status, []*identity.Certificate{member})
	for i := range e.Peers {
		n.examine(ctx, id, &e.Peers[i])
	}
	return doctor.Diagnose(e), nil
}

// examine replaces belief with a measurement.
func (n *Node) examine(ctx context.Context, id overlay.NodeID, p *doctor.Peer) {
	ctx, cancel := context.WithTimeout(ctx, doctorPatience)
	defer cancel()
	measured, err := n.Plane.Ping(ctx, id)
	p.Paths = n.pathsTo(id)
	if err == nil {
		p.Paths = n.measuredPaths(id, measured)
	}
	p.Reachable = err == nil && slices.ContainsFunc(p.Paths, func(path admin.Path) bool { return !path.Down })
}

func (n *Node) gather(status admin.Status, members []*identity.Certificate) doctor.Evidence {
	e := doctor.Evidence{Status: status, Endpoints: n.Host.Endpoints(), Names: map[string]string{}}
	for _, member := range n.Ledger.Snapshot().Members() {
		e.Names[strconv.FormatUint(uint64(member.ID), 10)] = member.Name
	}
	links, attempts, profiles := map[overlay.NodeID][]transport.Stats{}, map[overlay.NodeID][]transport.Attempt{}, map[overlay.NodeID]membership.Profile{}
	for _, record := range n.Members() {
		profiles[record.ID] = record.Profile
	}
	for _, p := range n.Links() {
		if links[p.Peer()] == nil && profiles[p.Peer()].Leaf {
			e.Leaves = append(e.Leaves, n.Ledger.Name(p.Peer()))
		}
		stats := p.Stats()
		e.Links, links[p.Peer()] = append(e.Links, stats), append(links[p.Peer()], stats)
	}
	for _, a := range n.Host.Attempts() {
		attempts[a.Peer] = append(attempts[a.Peer], a)
	}
	e.Seeds = attempts[0]
	listed := map[string]admin.Member{}
	for _, m := range status.Members {
		listed[m.Name] = m
	}
	for _, m := range members {
		if m.ID != n.Ledger.Self() {
			e.Peers = append(e.Peers, doctor.Peer{
				Name: m.Name, Certificate: m.CheckTime(time.Now()), Paths: n.pathsTo(m.ID),
				Links: links[m.ID], Attempts: attempts[m.ID], Endpoints: profiles[m.ID].Endpoints,
				Reachable: listed[m.Name].Reachable, State: listed[m.Name].State, Since: listed[m.Name].Since,
			})
		}
	}
	return e
}
