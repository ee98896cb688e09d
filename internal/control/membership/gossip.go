package membership

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/overlayd/overlayd/overlay"
)

// Links and routing notice failures, and news goes straight to neighbours, so
// memberlist only has to catch what they miss. A node sends and answers one probe
// for each interval whatever the size of the mesh, at about 450 bytes each.
const (
	probeInterval    = 5 * time.Minute
	probeTimeout     = 5 * time.Second
	gossipInterval   = 15 * time.Second
	exchangeInterval = 6 * time.Hour
	exchangeTimeout  = 15 * time.Second

	// gossipPort is a formality: members are told apart by name, which is their id.
	gossipPort = 1
)

// ErrDown is for GossipConfig.Send to return when the lack of a route is a sign
// that the member is down. Any other error is held against nobody.
var ErrDown = errors.New("the member is unreachable")

// GossipConfig connects memberlist to a node. Its functions are called from memberlist's goroutines.
type GossipConfig struct {
	Self overlay.NodeID
	// Address returns a member's overlay address, and false for anyone else.
	Address func(overlay.NodeID) (netip.Addr, bool)
	Send    func(to overlay.NodeID, packet []byte) error
	Dial    func(ctx context.Context, to overlay.NodeID) (net.Conn, error)
	// State and Merge are the two halves of an exchange of directories. They may block.
	State func() []byte
	Merge func([]byte)
	// Dead passes on a verdict, which anyone can forge. It must not block.
	Dead func(overlay.NodeID)
}

// Gossip is memberlist, run over the overlay. It is safe for concurrent use.
type Gossip struct {
	config  GossipConfig
	carrier *carrier
	list    *memberlist.Memberlist
}

// StartGossip starts memberlist, knowing nobody.
func StartGossip(config GossipConfig) (*Gossip, error) {
	c := memberlist.DefaultWANConfig()
	g := &Gossip{config: config, carrier: newCarrier(config)}
	hooks := delegate{config, c.ProtocolVersion}
	c.Name, c.Transport, c.RequireNodeNames = config.Self.String(), g.carrier, true
	c.Delegate, c.Alive, c.Events, c.LogOutput = hooks, hooks, hooks, io.Discard
	c.ProbeInterval, c.ProbeTimeout, c.GossipInterval = probeInterval, probeTimeout, gossipInterval
	c.PushPullInterval, c.TCPTimeout, c.QueueCheckInterval = exchangeInterval, exchangeTimeout, exchangeInterval
	c.IndirectChecks, c.RetransmitMult, c.SuspicionMult, c.SuspicionMaxTimeoutMult, c.AwarenessMaxMultiplier = 1, 2, 2, 2, 1
	c.DisableTcpPings, c.EnableCompression, c.HandoffQueueDepth = true, false, maxWaitingPackets
	var err error
	g.list, err = memberlist.Create(c)
	if err != nil {
		return nil, fmt.Errorf("start memberlist: %w", err)
	}
	return g, nil
}

// Exchange joins a member's memberlist, which merges the two directories and revives whoever is wrongly held dead.
func (g *Gossip) Exchange(with overlay.NodeID) error {
	addr, ok := g.config.Address(with)
	if !ok {
		return fmt.Errorf("node %v is not a member", with)
	}
	_, err := g.list.Join([]string{with.String() + "/" + netip.AddrPortFrom(addr, gossipPort).String()})
	return err
}

// Close stops memberlist without a farewell, since the node may be straight back.
func (g *Gossip) Close() { _ = g.list.Shutdown() }

func parseName(name string) (overlay.NodeID, bool) {
	n, err := strconv.ParseUint(name, 10, 32)
	return overlay.NodeID(n), err == nil && overlay.NodeID(n).String() == name
}

// delegate receives memberlist's callbacks.
type delegate struct {
	config   GossipConfig
	protocol uint8
}

func (d delegate) LocalState(bool) []byte                { return d.config.State() }
func (d delegate) MergeRemoteState(state []byte, _ bool) { d.config.Merge(state) }
func (delegate) NodeMeta(int) []byte                     { return nil }
func (delegate) NotifyMsg([]byte)                        {}
func (delegate) GetBroadcasts(int, int) [][]byte         { return nil }
func (delegate) NotifyJoin(*memberlist.Node)             {}
func (delegate) NotifyUpdate(*memberlist.Node)           {}

func (d delegate) NotifyLeave(node *memberlist.Node) {
	if id, ok := parseName(node.Name); ok {
		d.config.Dead(id)
	}
}

// NotifyAlive lets in only members, as they would describe themselves. That bounds
// the list, and keeps out forged versions, which would make every exchange fail.
func (d delegate) NotifyAlive(node *memberlist.Node) error {
	id, named := parseName(node.Name)
	addr, member := d.config.Address(id)
	if !named || !member || !bytes.Equal(node.Addr, addr.AsSlice()) || node.Port != gossipPort || len(node.Meta) > memberlist.MetaMaxSize ||
		node.PCur != d.protocol || node.PMin > d.protocol || node.PMax < d.protocol || node.DMin != 0 || node.DCur != 0 {
		return errors.New("not a member")
	}
	return nil
}
