package meshmap

import (
	"maps"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Links pairs up the two ends' accounts of each link between named members. A link
// that a member denies is left out, and one to a member that did not answer is kept.
func Links(reports map[overlay.NodeID]Report, names map[overlay.NodeID]string) []admin.MapLink {
	links := []admin.MapLink{}
	for _, id := range slices.Sorted(maps.Keys(reports)) {
		for _, there := range reports[id].Links {
			far, answered := reports[there.Peer]
			i := slices.IndexFunc(far.Links, func(l routing.Link) bool { return l.Peer == id && l.ID == there.PeerLink })
			if names[id] == "" || names[there.Peer] == "" || answered && (i < 0 || there.Peer <= id) {
				continue
			}
			back := routing.Link{Loss: there.Loss}
			if answered {
				back = far.Links[i]
			}
			links = append(links, admin.MapLink{
				A: names[id], B: names[there.Peer], Medium: there.Medium.String(), Metered: there.Metered,
				Up: !there.Suspect && !back.Suspect, RTT: admin.Milliseconds(there.RTT + there.Queue),
				There: direction(there), Back: direction(back),
			})
		}
	}
	return links
}

func direction(l routing.Link) admin.Direction {
	return admin.Direction{Loss: l.Loss, Capacity: l.Capacity, Load: l.Load}
}

// Graph converts a map for the simulator. Links that are not up are left out.
func Graph(m admin.Map) *topology.Graph {
	g, ids := &topology.Graph{Name: "the mesh as " + m.Self + " sees it"}, map[string]overlay.NodeID{}
	for _, node := range m.Nodes {
		g.Nodes = append(g.Nodes, topology.Node{Name: node.Name, Leaf: node.Leaf})
		ids[node.Name] = overlay.NodeID(len(g.Nodes))
	}
	media := map[string]overlay.Medium{overlay.Wireless.String(): overlay.Wireless, overlay.Cellular.String(): overlay.Cellular}
	for _, l := range m.Links {
		if !l.Up {
			continue
		}
		delay := time.Duration(l.RTT / 2 * float64(time.Millisecond))
		link := topology.Link{
			A: ids[l.A], B: ids[l.B], Delay: delay, Loss: l.There.Loss, Capacity: l.There.Capacity,
			Medium: media[l.Medium], Metered: l.Metered,
		}
		if l.Back.Loss != l.There.Loss || l.Back.Capacity != l.There.Capacity {
			link.Back = &topology.Direction{Delay: delay, Loss: l.Back.Loss, Capacity: l.Back.Capacity}
		}
		g.Links = append(g.Links, link)
	}
	return g
}
