package membership

import (
	"maps"
	"slices"

	"github.com/overlayd/overlayd/overlay"
)

// Spare returns the neighbours whose links may be closed: nobody asks for them,
// and the links that members have promised to keep lead there anyway. A kept link
// is never spare, so any number of members may close their spare links at once.
func (c *Chooser) Spare(view View) []overlay.NodeID {
	if !view.Large() {
		return nil
	}
	own, joined := c.directory.Own(), c.backbone(view)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(view.Linked)), func(id overlay.NodeID) bool {
		return !joined[id] || slices.Contains(view.Talking, id) ||
			slices.Contains(own.Keeps, id) || slices.Contains(c.directory.records[id].Keeps, own.ID)
	})
}

// backbone returns the members that kept links join to this one, through members that relay.
func (c *Chooser) backbone(view View) map[overlay.NodeID]bool {
	self, records := c.directory.self, c.directory.records
	adjacent := map[overlay.NodeID][]overlay.NodeID{}
	for id, r := range records {
		for _, kept := range r.Keeps {
			adjacent[id], adjacent[kept] = append(adjacent[id], kept), append(adjacent[kept], id)
		}
	}
	joined := map[overlay.NodeID]bool{self: true}
	for queue := []overlay.NodeID{self}; len(queue) > 0; queue = queue[1:] {
		for _, id := range adjacent[queue[0]] {
			r, known := records[id]
			if joined[id] || !known || !view.Reachable(id) || queue[0] == self && !view.Linked[id] {
				continue
			}
			joined[id] = true
			if !r.Leaf {
				queue = append(queue, id)
			}
		}
	}
	return joined
}
