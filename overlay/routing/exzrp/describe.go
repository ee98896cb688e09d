package exzrp

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
)

// Describe gives this node's role and home zone. A head adds the zone's members
// and gateways, and a backup the same from its copy of the head's table.
func (p *protocol) Describe(name func(overlay.NodeID) string) []routing.Fact {
	z := p.election.zone
	facts := []routing.Fact{{Name: "role", Value: p.role()}}
	add := func(label, value string) { facts = append(facts, routing.Fact{Name: label, Value: value}) }
	if z.id != 0 {
		add("zone", name(z.id))
		add("zone head", name(z.head))
		add("zone radius", strconv.Itoa(z.radius))
		add("backup heads", sourceroute.DescribeNodes(z.backups.list(), name))
	}
	if head, ok := p.table.Index(z.head); ok && (z.head == p.Self || z.backups.has(p.Self)) {
		var tree linkmap.Tree
		p.table.searchNear(&tree, head, z.radius)
		x := p.table.extent(&tree, z.radius)
		add("zone members", p.describeNodes(x.members, name))
		add("gateways", p.describeNodes(x.gateways, name))
	}
	add("neighbouring heads", sourceroute.DescribeNodes(p.otherHeads(), name))
	add("link states", fmt.Sprintf("%d, from within a radius of %d", len(p.table.near.Reached()), p.table.reach))
	add("destinations found on demand", strconv.Itoa(len(p.learnt)))
	return facts
}

func (p *protocol) role() string {
	switch z := p.election.zone; {
	case z.id == 0:
		return "between zones"
	case z.head == p.Self:
		return [...]string{wired: "head", successor: "succeeding head", temporary: "temporary head"}[z.kind]
	case z.backups.has(p.Self):
		return "backup head"
	}
	return "member"
}

// otherHeads lists the heads of the neighbours' home zones, other than this node's own.
func (p *protocol) otherHeads() []overlay.NodeID {
	var heads []overlay.NodeID
	for _, n := range p.neighbours {
		if head := n.zone.head; head != 0 && head != p.election.zone.head {
			heads = append(heads, head)
		}
	}
	slices.Sort(heads)
	return slices.Compact(heads)
}

func (p *protocol) describeNodes(nodes []linkmap.Index, name func(overlay.NodeID) string) string {
	ids := make([]overlay.NodeID, len(nodes))
	for k, i := range nodes {
		ids[k] = p.table.ID(i)
	}
	slices.Sort(ids)
	return sourceroute.DescribeNodes(ids, name)
}
