package linkmap

import (
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Unreachable is the cost of a node that no path leads to, and the weight of a
// link that must not be used. A few of them can be added without overflow.
const Unreachable routing.Cost = math.MaxUint64 >> 4

// Weight prices the link e out of the node from. It is never zero.
type Weight func(from Index, e Edge) routing.Cost

// Tree holds the cheapest paths from one root, by multipath Dijkstra. No path
// crosses a leaf. The zero Tree is empty, and each search reuses its storage.
// Its paths stay readable, if out of date, when the map changes.
type Tree struct {
	m        *Map
	branches []branch
	order    []Index
	queue    queue
}

type branch struct {
	cost routing.Cost
	// first holds the root's links that start a cheapest path, padded with zeros.
	// The first of them belongs to the path through parent.
	first  [routing.MaxPaths]overlay.LinkID
	parent Index
	link   overlay.LinkID
	hops   uint16
}

// Search finds the paths from root to every node. A nil weight means Edge.Cost.
func (t *Tree) Search(m *Map, root Index, weight Weight) { t.search(m, root, None, weight) }

// search may stop once it has reached goal.
func (t *Tree) search(m *Map, root, goal Index, weight Weight) {
	t.m, t.order, t.queue = m, t.order[:0], t.queue[:0]
	t.branches = slices.Grow(t.branches[:0], m.Len())[:m.Len()]
	for i := range t.branches {
		t.branches[i] = branch{cost: Unreachable, parent: None}
	}
	t.branches[root].cost = 0
	for t.queue.push(queued{node: root}); len(t.queue) > 0; {
		next := t.queue.pop()
		if next.cost > t.branches[next.node].cost {
			continue
		}
		t.order = append(t.order, next.node)
		if next.node == goal {
			return
		}
		if next.node == root || !m.nodes[next.node].leaf {
			t.relax(next.node, weight)
		}
	}
}

func (t *Tree) relax(from Index, weight Weight) {
	near := &t.branches[from]
	for _, e := range t.m.nodes[from].edges {
		if e.To == None || t.branches[e.To].cost <= near.cost {
			continue
		}
		cost := near.cost + e.Cost()
		if weight != nil {
			cost = near.cost + weight(from, e)
		}
		far := &t.branches[e.To]
		if cost > far.cost || cost >= Unreachable {
			continue
		}
		first := near.first
		if near.parent == None {
			first[0] = e.Link
		}
		if cost == far.cost {
			far.addFirst(first)
			continue
		}
		*far = branch{cost: cost, first: first, parent: from, link: e.Link, hops: near.hops + 1}
		t.queue.push(queued{cost, e.To})
	}
}

func (b *branch) addFirst(links [routing.MaxPaths]overlay.LinkID) {
	for _, link := range links {
		if free := slices.Index(b.first[:], 0); free >= 0 && !slices.Contains(b.first[:], link) {
			b.first[free] = link
		}
	}
}

func (t *Tree) branch(i Index) branch {
	if int(i) >= len(t.branches) {
		return branch{cost: Unreachable, parent: None}
	}
	return t.branches[i]
}

// Reached lists the root and the nodes it reaches, nearest first. It is valid until the next search.
func (t *Tree) Reached() []Index { return t.order }

// Cost is the weight of the cheapest path to a node, or Unreachable.
func (t *Tree) Cost(to Index) routing.Cost { return t.branch(to).cost }

// Hops is the number of links on the path to a node.
func (t *Tree) Hops(to Index) int { return int(t.branch(to).hops) }

// Parent is the node before this one on its path, or None.
func (t *Tree) Parent(to Index) Index { return t.branch(to).parent }

// AppendFirstLinks appends the root's links that start a cheapest path to a node,
// at most routing.MaxPaths of them. The first is that of Path.
func (t *Tree) AppendFirstLinks(links []overlay.LinkID, to Index) []overlay.LinkID {
	for _, link := range t.branch(to).first {
		if link != 0 {
			links = append(links, link)
		}
	}
	return links
}

// Path returns a cheapest path to a node, or nil if there is none.
func (t *Tree) Path(to Index) []routing.Hop {
	if t.Hops(to) == 0 {
		return nil
	}
	hops := make([]routing.Hop, t.Hops(to))
	for k := len(hops) - 1; k >= 0; k-- {
		hops[k] = routing.Hop{Link: t.branches[to].link, To: t.m.ID(to)}
		to = t.branches[to].parent
	}
	return hops
}

// Via returns the relays on Path.
func (t *Tree) Via(to Index) []overlay.NodeID {
	if t.Hops(to) < 2 {
		return nil
	}
	via := make([]overlay.NodeID, t.Hops(to)-1)
	for k := len(via) - 1; k >= 0; k-- {
		to = t.branches[to].parent
		via[k] = t.m.ID(to)
	}
	return via
}

// queue is a binary heap of nodes by cost. container/heap would allocate for each
// push, in the loop where a large simulation spends most of its time.
type queue []queued

type queued struct {
	cost routing.Cost
	node Index
}

func (q *queue) push(item queued) {
	*q = append(*q, item)
	heap, at := *q, len(*q)-1
	for at > 0 && heap[(at-1)/2].cost > item.cost {
		heap[at] = heap[(at-1)/2]
		at = (at - 1) / 2
	}
	heap[at] = item
}

func (q *queue) pop() queued {
	heap, size := *q, len(*q)-1
	top, last, at := heap[0], heap[size], 0
	for child := 1; child < size; child = 2*at + 1 {
		if child+1 < size && heap[child+1].cost < heap[child].cost {
			child++
		}
		if heap[child].cost >= last.cost {
			break
		}
		heap[at], at = heap[child], child
	}
	heap[at] = last
	*q = heap[:size]
	return top
}
