package membership

import (
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/overlayd/overlayd/overlay"
)

// gossipPort and gossipAddress are a formality: members are told apart by name, which is their id.
const gossipPort = 1

var gossipAddress = []byte{127, 0, 0, 1}

// errDeclined ends a probe with no suspicion. Links and routing do the probing.
var errDeclined = errors.New("gossip goes only from neighbour to neighbour")

// carrier is all that memberlist sees of the world: its transport and its delegates. It opens
// no socket. It keeps what memberlist says, from any of its goroutines, until Gossip comes for it.
type carrier struct {
	packets chan *memberlist.Packet
	wake    func()
	// updates counts this node's records, and stands in for them as its metadata.
	updates atomic.Uint32

	mu     sync.Mutex
	events []event
	// broadcasts holds the members that memberlist has had something to say of.
	broadcasts []overlay.NodeID
}

// event is one of memberlist's: a member has joined or been updated, or has left.
type event struct {
	id   overlay.NodeID
	left bool
}

// deliver returns once memberlist has dealt with the packet before this one.
func (c *carrier) deliver(packet []byte) {
	c.packets <- &memberlist.Packet{Buf: packet, From: &net.UDPAddr{}, Timestamp: time.Now()}
}

// takeBroadcasts empties memberlist's queue, with which it fills the answer to any ping. Its own
// timer would have to wake an idle node many times a second to be as quick.
func (c *carrier) takeBroadcasts() (all []overlay.NodeID) {
	for {
		c.deliver(message{kind: kindPing, SourceNode: "gossip"}.encode())
		c.deliver(nil)
		c.mu.Lock()
		taken := c.broadcasts
		c.broadcasts = nil
		c.mu.Unlock()
		if all = append(all, taken...); len(taken) == 0 {
			return all
		}
	}
}

func (c *carrier) takeEvents() []event {
	c.mu.Lock()
	defer c.mu.Unlock()
	taken := c.events
	c.events = nil
	return taken
}

// WriteTo takes the broadcasts that ride on a ping or its answer, whoever that is for.
func (c *carrier) WriteTo(packet []byte, _ string) (time.Time, error) {
	if packet[0] == kindChecksum {
		packet = packet[5:]
	}
	if packet[0] != kindCompound {
		return time.Time{}, errDeclined
	}
	defer c.wake()
	c.mu.Lock()
	defer c.mu.Unlock()
	parts := packet[2+2*int(packet[1]):]
	for i := range int(packet[1]) {
		size := binary.BigEndian.Uint16(packet[2+2*i:])
		if m, err := parseMessage(parts[:size]); err == nil && m.kind >= kindSuspect {
			c.broadcasts = append(c.broadcasts, parseName(m.Node))
		}
		parts = parts[size:]
	}
	return time.Time{}, errDeclined
}

func (c *carrier) PacketCh() <-chan *memberlist.Packet               { return c.packets }
func (*carrier) StreamCh() <-chan net.Conn                           { return nil }
func (*carrier) DialTimeout(string, time.Duration) (net.Conn, error) { return nil, errDeclined }
func (*carrier) Shutdown() error                                     { return nil }

func (*carrier) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return gossipAddress, gossipPort, nil
}

func (c *carrier) NodeMeta(int) []byte           { return binary.BigEndian.AppendUint32(nil, c.updates.Add(1)) }
func (*carrier) NotifyMsg([]byte)                {}
func (*carrier) GetBroadcasts(int, int) [][]byte { return nil }
func (*carrier) LocalState(bool) []byte          { return nil }
func (*carrier) MergeRemoteState([]byte, bool)   {}

func (c *carrier) NotifyJoin(node *memberlist.Node)   { c.notify(node, false) }
func (c *carrier) NotifyUpdate(node *memberlist.Node) { c.notify(node, false) }
func (c *carrier) NotifyLeave(node *memberlist.Node)  { c.notify(node, true) }

func (c *carrier) notify(node *memberlist.Node, left bool) {
	defer c.wake()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = append(c.events, event{parseName(node.Name), left})
}
