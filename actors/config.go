package actors

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/dataplane/class"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/internal/trust/invite"
	"github.com/overlayd/overlayd/transport"
)

// Config says how to run a node. Every field has a useful zero value.
type Config struct {
	// StateDir holds the node's identity, what it remembers, and its admin socket.
	StateDir string
	// Join is an invite, needed until the node has joined. Name is the name to
	// join with, and defaults to the host's.
	Join, Name string
	// Peers are host:port endpoints for first links.
	Peers []string
	// OnlyPeers stops the node from dialling anyone but Peers. Others may still dial it.
	OnlyPeers bool
	// Listen is host:port, and defaults to ":4747". A loopback address means loopback only.
	Listen string
	// Names holds the settings for DNS and the hosts file.
	Names Names
	// NoDiscovery stops the node from finding members on its LANs, and from being found there.
	NoDiscovery bool
	// Interfaces overrides what the system says of its interfaces.
	Interfaces []transport.InterfaceRule
	// Protocol is the routing protocol, which must be the same throughout the
	// mesh. Settings override its defaults.
	Protocol string
	Settings map[string]string
	// Leaf stops the node from relaying for others.
	Leaf bool
	// Multipath is auto, single or duplicate.
	Multipath string
	// Classes give traffic a class, as in "tcp/22=interactive" or "udp to db=critical". The first match counts.
	Classes []string
	// Lane is auto or quic.
	Lane string
	// RekeyAfter shortens the life of tunnel keys.
	RekeyAfter time.Duration
	// Subnets holds the settings for subnet routes and exit nodes.
	Subnets Subnets
	// Userspace needs no privilege. The mesh is then reached only through the Node's methods.
	Userspace bool
	// HTTP, if set, is the host:port of the status page, the metrics and the health
	// checks. HTTPHosts are further names by which it may be asked for.
	HTTP      string
	HTTPHosts []string
	// Logger defaults to slog.Default.
	Logger *slog.Logger

	// network, device and clock replace the host's own in tests.
	network underlay.Network
	device  device.Device
	clock   func() time.Time
}

// settle fills in the defaults, and refuses whatever can be judged before joining.
func (c Config) settle() (Config, error) {
	choice := func(text, otherwise string) string {
		return cmp.Or(strings.ToLower(strings.TrimSpace(text)), otherwise)
	}
	c.Protocol, c.Multipath, c.Lane = choice(c.Protocol, protocols.Default), choice(c.Multipath, "auto"), choice(c.Lane, "auto")
	c.Listen = cmp.Or(strings.TrimSpace(c.Listen), fmt.Sprintf(":%d", transport.DefaultPort))
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.Lane != "auto" && c.Lane != "quic" {
		return c, fmt.Errorf("unknown lane %q; use auto or quic", c.Lane)
	}
	if _, err := class.ParseAll(c.Classes); err != nil {
		return c, err
	}
	domain, err := names.ParseDomain(cmp.Or(c.Names.Domain, names.DefaultDomain))
	if err != nil {
		return c, err
	}
	c.Names.Domain = domain
	if _, err := forward.ParseMode(c.Multipath); err != nil {
		return c, err
	}
	if _, err := c.newProtocol(1, nobody{}); err != nil {
		return c, err
	}
	if _, err := c.Subnets.settle(c.Userspace); err != nil {
		return c, err
	}
	peers := c.Peers
	c.Peers = nil
	for _, peer := range peers {
		endpoint, err := invite.NormalizeEndpoint(peer)
		if err != nil {
			return c, err
		}
		c.Peers = append(c.Peers, endpoint)
	}
	return c, nil
}
