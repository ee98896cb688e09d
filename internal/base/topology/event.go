package topology

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// Action is what an Event does.
type Action uint8

// The actions. Those on a link use Event.Link, and those on a node Event.Node.
const (
	FailLink Action = iota
	RestoreLink
	SetDelay
	SetLoss
	SetCapacity
	FailNode
	RestoreNode
	RestartNode
)

// Event is something that befalls a network.
type Event struct {
	At     time.Duration
	Action Action
	Link   int
	Node   overlay.NodeID
	// Value is the new delay in seconds, loss as a share, or capacity in bit/s.
	Value float64
}

// After returns the graph as the events leave it. The links of a node that is down are Absent.
func (g *Graph) After(events []Event) *Graph {
	after := *g
	after.Links = slices.Clone(g.Links)
	down := map[overlay.NodeID]bool{}
	for _, e := range events {
		switch e.Action {
		case FailNode, RestoreNode, RestartNode:
			down[e.Node] = e.Action == FailNode
		case FailLink, RestoreLink:
			after.Links[e.Link].Absent = e.Action == FailLink
		default:
			both := after.Links[e.Link].Directions()
			both[0].set(e)
			both[1].set(e)
			after.Links[e.Link].setDirections(both)
		}
	}
	for i, link := range after.Links {
		after.Links[i].Absent = link.Absent || down[link.A] || down[link.B]
	}
	return &after
}

func (d *Direction) set(e Event) {
	switch e.Action {
	case SetDelay:
		d.Delay = duration(e.Value)
	case SetLoss:
		d.Loss = e.Value
	default:
		d.Capacity = e.Value
	}
}
