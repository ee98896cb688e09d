package sourceroute

import (
	"cmp"
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Links is a node's own links, grouped by neighbour, with the messages that wait to go out on them.
type Links struct {
	peerOf map[overlay.LinkID]overlay.NodeID
	byPeer map[overlay.NodeID]*bundle
	peers  []overlay.NodeID // ascending
	outbox []routing.Message
}

// bundle is the links to one neighbour.
type bundle struct {
	links []routing.Link
	// control carries the messages. It changes only when it must, since that may lose or reorder them.
	control overlay.LinkID
}

// NewLinks returns a table with no links.
func NewLinks() *Links {
	return &Links{peerOf: map[overlay.LinkID]overlay.NodeID{}, byPeer: map[overlay.NodeID]*bundle{}}
}

// Set adds a link or updates its figures. It reports whether the neighbour's
// messages move to another link, so that it may have missed some.
func (ls *Links) Set(link routing.Link) (moved bool) {
	b := ls.byPeer[link.Peer]
	if b == nil {
		b = &bundle{}
		ls.byPeer[link.Peer] = b
		i, _ := slices.BinarySearch(ls.peers, link.Peer)
		ls.peers = slices.Insert(ls.peers, i, link.Peer)
	}
	ls.peerOf[link.ID] = link.Peer
	if i := b.index(link.ID); i >= 0 {
		b.links[i] = link
	} else {
		b.links = append(b.links, link)
	}
	return b.chooseControl()
}

// Remove forgets a link, and returns the neighbour that it led to, or zero. Moved is as in Set.
func (ls *Links) Remove(id overlay.LinkID) (peer overlay.NodeID, moved bool) {
	peer = ls.peerOf[id]
	b := ls.byPeer[peer]
	if b == nil {
		return 0, false
	}
	delete(ls.peerOf, id)
	b.links = slices.DeleteFunc(b.links, func(l routing.Link) bool { return l.ID == id })
	if len(b.links) > 0 {
		return peer, b.chooseControl()
	}
	delete(ls.byPeer, peer)
	ls.peers = slices.DeleteFunc(ls.peers, func(p overlay.NodeID) bool { return p == peer })
	return peer, false
}

func (b *bundle) index(id overlay.LinkID) int {
	return slices.IndexFunc(b.links, func(l routing.Link) bool { return l.ID == id })
}

func (b *bundle) chooseControl() (moved bool) {
	best := slices.MinFunc(b.links, func(x, y routing.Link) int { return cmp.Compare(x.Cost(), y.Cost()) })
	if i := b.index(b.control); i >= 0 && tier(b.links[i].Cost()) == tier(best.Cost()) {
		return false
	}
	b.control = best.ID
	return true
}

// Peer returns the neighbour on a link, or zero.
func (ls *Links) Peer(id overlay.LinkID) overlay.NodeID { return ls.peerOf[id] }

// Peers lists the neighbours in order. The list is valid until the next change.
func (ls *Links) Peers() []overlay.NodeID { return ls.peers }

// To lists the links to a neighbour. The list is valid until the next change.
func (ls *Links) To(peer overlay.NodeID) []routing.Link {
	if b := ls.byPeer[peer]; b != nil {
		return b.links
	}
	return nil
}

// Live reports whether a neighbour has a link that is not suspect.
func (ls *Links) Live(peer overlay.NodeID) bool {
	return slices.ContainsFunc(ls.To(peer), func(l routing.Link) bool { return !l.Suspect })
}

// Price says what a link costs to some kind of traffic.
type Price func(routing.Link) routing.Cost

// Hop returns the hop to a neighbour as it is now, or false if there is no link.
func (ls *Links) Hop(peer overlay.NodeID, price Price) (Hop, bool) {
	own := ls.To(peer)
	if len(own) == 0 {
		return Hop{}, false
	}
	links := make([]Link, len(own))
	for i, l := range own {
		links[i] = NewLink(l, price)
	}
	return NewHop(peer, links), true
}

// Fresh returns a source route from this node with its first hop as it is now, or false if that hop is gone.
func (ls *Links) Fresh(t Route, price Price) (Route, bool) {
	hop, ok := ls.Hop(t.Node(1), price)
	if !ok {
		return Route{}, false
	}
	return t.With(0, hop), true
}

// NewLink is the record of a link in a source route.
func NewLink(l routing.Link, price Price) Link {
	link := Link{Out: l.ID, Back: l.PeerLink, Cost: uint32(min(price(l), math.MaxUint32))}
	if l.Capacity > 0 && l.Load > 0 {
		link.Load = uint8(min(l.Load/l.Capacity, 1) * FullLoad)
	}
	return link
}

// Send queues a message for a neighbour, if there is a link to it.
func (ls *Links) Send(peer overlay.NodeID, data []byte) {
	if b := ls.byPeer[peer]; b != nil {
		ls.outbox = append(ls.outbox, routing.Message{Link: b.control, Data: data})
	}
}

// Broadcast queues a message for every neighbour.
func (ls *Links) Broadcast(data []byte) {
	for _, peer := range ls.peers {
		ls.Send(peer, data)
	}
}

// Flush returns the queued messages whose links are still up.
func (ls *Links) Flush() []routing.Message {
	messages := slices.DeleteFunc(ls.outbox, func(m routing.Message) bool { return ls.peerOf[m.Link] == 0 })
	ls.outbox = nil
	return messages
}
