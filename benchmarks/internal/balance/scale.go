// Package balance runs one topology and its demands both in the simulator and in
// the lab, with real daemons, to show how closely the two agree.
package balance

import (
	"errors"
	"fmt"
	"slices"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/overlay"
)

// The bounds on what is built in the lab.
const (
	MaxNodes   = 64
	MaxLinks   = 256
	MaxDemands = MaxNodes * MaxNodes

	// minCapacity is the slowest link, in bit/s, that has room for the daemons' own traffic.
	minCapacity = 100e3
	// roomyCapacity is the slowest whose queue of 50 ms holds a few packets.
	roomyCapacity = 1e6
)

// Input is a network and its traffic, in a form that the lab and the simulator can both take exactly.
type Input struct {
	Graph   *topology.Graph
	Demands []topology.Demand
	// Factor is what every rate and capacity was multiplied by.
	Factor float64
	// order lists the nodes so that each can join through an earlier one.
	order []overlay.NodeID
}

// Scale slows links and demands alike, until the demands add up to at most total
// bit/s. Delays stay. The graph's notes tell of whatever else had to change.
func Scale(g *topology.Graph, demands []topology.Demand, total float64) (Input, error) {
	demands = slices.DeleteFunc(slices.Clone(demands), func(d topology.Demand) bool { return d.Rate == 0 || d.From == d.To })
	if len(g.Nodes) > MaxNodes || len(g.Links) > MaxLinks || len(demands) > MaxDemands {
		return Input{}, fmt.Errorf("%s is too large for the lab, which takes %d nodes, %d links and %d demands; use overlayd sim",
			g.Name, MaxNodes, MaxLinks, MaxDemands)
	}
	if len(demands) == 0 {
		return Input{}, errors.New("no demand has a rate between two nodes, so there is nothing to measure")
	}
	in := Input{
		Graph:   &topology.Graph{Name: g.Name, Nodes: g.Nodes, Notes: slices.Clone(g.Notes)},
		Demands: demands,
	}
	in.Factor = min(1, total/in.offered())
	for i := range demands {
		demands[i].Rate *= in.Factor
	}
	if err := in.addLinks(g.Links); err != nil {
		return Input{}, err
	}
	err := in.orderNodes()
	return in, err
}

func (in *Input) offered() (total float64) {
	for _, d := range in.Demands {
		total += d.Rate
	}
	return total
}

func (in *Input) addLinks(links []topology.Link) error {
	g := in.Graph
	var altered, slow int
	for _, link := range links {
		if link.Absent {
			continue
		}
		both := link.Directions()
		both[1].Weight = both[0].Weight
		if both[0] != both[1] || link.Medium != overlay.Wired || link.Metered {
			altered++
		}
		cable := topology.Link{
			A: link.A, B: link.B, Weight: link.Weight, Medium: overlay.Wired,
			Delay: (both[0].Delay + both[1].Delay) / 2, Loss: (both[0].Loss + both[1].Loss) / 2,
			Capacity: in.Factor * (both[0].Capacity + both[1].Capacity) / 2,
		}
		switch {
		case cable.Capacity == 0:
		case cable.Capacity < minCapacity:
			return fmt.Errorf("the link from %q to %q would have only %.3g kbit/s, and the lab needs %g; raise -total, or use overlayd sim",
				g.Node(link.A).Name, g.Node(link.B).Name, cable.Capacity/1e3, minCapacity/1e3)
		case cable.Capacity < roomyCapacity:
			slow++
		}
		g.Links = append(g.Links, cable)
	}
	if altered > 0 {
		g.Notes = append(g.Notes, fmt.Sprintf("%d links became unmetered wires with the mean of their two directions, in the simulator too", altered))
	}
	if slow > 0 {
		g.Notes = append(g.Notes, fmt.Sprintf("%d links have under 1 Mbit/s, where single packets and the daemons' own traffic weigh heavily", slow))
	}
	return nil
}

// orderNodes searches breadth first from the first node that relays.
func (in *Input) orderNodes() error {
	g := in.Graph
	founder := max(0, slices.IndexFunc(g.Nodes, func(n topology.Node) bool { return !n.Leaf }))
	in.order = []overlay.NodeID{g.IDs()[founder]}
	for i := 0; i < len(in.order); i++ {
		if i > 0 && g.Node(in.order[i]).Leaf {
			continue
		}
		for _, id := range g.IDs() {
			if !slices.Contains(in.order, id) && len(g.Between(in.order[i], id)) > 0 {
				in.order = append(in.order, id)
			}
		}
	}
	for _, id := range g.IDs() {
		if !slices.Contains(in.order, id) {
			return fmt.Errorf("node %q has no path to %q, so it could not join; the lab needs a connected network", g.Node(id).Name, g.Nodes[founder].Name)
		}
	}
	return nil
}
