package actors

import (
	"context"
	"maps"
	"net"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/meshmap"
	"github.com/overlayd/overlayd/overlay"
)

func (c *core) newMeshMap() *meshmap.Map {
	return meshmap.New(meshmap.Config{
		Keys: c.ledger.Keys("links"), Own: c.ownLinks,
		Dial: func(ctx context.Context, to overlay.NodeID, attempt int) (net.Conn, error) {
			return c.circuits.Dial(ctx, to, circuit.Links, attempt)
		},
	})
}

func (c *core) ownLinks() meshmap.Report {
	report := meshmap.Report{Leaf: c.config.Leaf}
	for _, p := range c.ports.all() {
		report.Links = append(report.Links, p.figures())
	}
	return report
}

func (c *core) serveLinks(conn *circuit.Conn) bool {
	return c.meshmap.Admit() && c.root.Offer(func(r *root) {
		r.scope.Go(func(context.Context) { c.meshmap.Serve(conn) })
	})
}

func (r *reporter) Map(ctx context.Context) (admin.Map, error) {
	c := r.core.Load()
	if c == nil {
		return admin.Map{}, errNotJoined
	}
	members, names := c.ledger.Snapshot().Members(), map[overlay.NodeID]string{}
	var others []overlay.NodeID
	for _, member := range members {
		names[member.ID] = member.Name
		if member.ID != c.self && (c.onDemand || c.route(member.ID).Usable()) {
			others = append(others, member.ID)
		}
	}
	surveyed, err := c.meshmap.Survey(ctx, others)
	if err != nil {
		return admin.Map{}, err
	}
	reports := map[overlay.NodeID]meshmap.Report{c.self: c.ownLinks()}
	maps.Copy(reports, surveyed)
	m := admin.Map{Self: names[c.self], Links: meshmap.Links(reports, names)}
	for _, member := range members {
		report, answered := reports[member.ID]
		m.Nodes = append(m.Nodes, admin.MapNode{Name: member.Name, Address: c.addressTexts(member.ID)[0], Answered: answered, Leaf: report.Leaf})
	}
	return m, nil
}
