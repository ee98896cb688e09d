package actors

import (
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/overlay"
)

// pathsTo describes the ways to a member: as its tunnel has measured them if it
// is in use, and otherwise as the routing protocol offers them.
func (c *core) pathsTo(id overlay.NodeID) (paths []admin.Path) {
	route := c.route(id)
	if !route.Usable() {
		return nil
	}
	if measured := c.plane.Paths(id); len(measured) > 0 {
		return c.measuredPaths(id, measured)
	}
	for _, path := range route.Paths {
		var via []overlay.NodeID
		for _, hop := range path.Hops[:len(path.Hops)-1] {
			via = append(via, hop.To)
		}
		paths = append(paths, c.describePath(id, path.Hops[0].Link, via, path.Share))
	}
	if len(paths) == 0 {
		for _, next := range route.Next {
			paths = append(paths, c.describePath(id, next.Link, next.Via, next.Share))
		}
	}
	return paths
}

func (c *core) measuredPaths(to overlay.NodeID, measured []forward.PathStatus) (paths []admin.Path) {
	for _, m := range measured {
		path := c.describePath(to, m.Link, m.Via, m.Share)
		path.RTT, path.Loss, path.Rate, path.Down = admin.Milliseconds(m.RTT), m.Loss, m.Rate, !m.Up
		paths = append(paths, path)
	}
	return paths
}

func (c *core) describePath(to overlay.NodeID, first overlay.LinkID, via []overlay.NodeID, share float64) admin.Path {
	path := admin.Path{Via: []string{}, Share: share}
	if link := c.plane.Table().Links[first]; link != nil {
		path.Interface = link.Stats().Interface
		if len(via) == 0 && link.Peer() != to {
			via = []overlay.NodeID{link.Peer()}
		}
	}
	for _, relay := range via {
		path.Via = append(path.Via, c.name(relay))
	}
	return path
}
