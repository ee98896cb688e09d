package fcdr

import (
	"fmt"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// maxDescribed is the most roles that Describe spells out.
const maxDescribed = 100

// Describe lists this node's role in each route, and its neighbours' neighbours while it has any role.
func (p *protocol) Describe(name func(overlay.NodeID) string) []routing.Fact {
	roles := p.roles.with(nil)
	if len(roles) == 0 {
		return []routing.Fact{{Name: "role", Value: "initial"}}
	}
	var facts []routing.Fact
	for _, r := range roles[:min(len(roles), maxDescribed)] {
		facts = append(facts, routing.Fact{
			Name:  fmt.Sprintf("role from %s to %s", name(r.source), name(r.target)),
			Value: p.describeRole(r, name),
		})
	}
	if len(roles) > maxDescribed {
		facts = append(facts, routing.Fact{Name: "further roles", Value: fmt.Sprint(len(roles) - maxDescribed)})
	}
	for _, peer := range p.links.Peers() {
		if n := p.neighbours[peer]; n.relays {
			facts = append(facts, routing.Fact{Name: "neighbours of " + name(peer), Value: sourceroute.DescribeNodes(n.neighbours, name)})
		}
	}
	return facts
}

func (p *protocol) describeRole(own routeRole, name func(overlay.NodeID) string) string {
	switch r := p.routes.all[own.routeKey]; {
	case r == nil:
		return fmt.Sprintf("backup, at place %d before the target", own.place)
	case r.repairing:
		return "primary, repairing " + sourceroute.DescribeNodes(r.path.Nodes(), name)
	default:
		return "primary, on " + sourceroute.DescribeNodes(r.path.Nodes(), name)
	}
}
