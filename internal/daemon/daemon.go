// Package daemon runs a node from its settings, as "overlayd up" does: with its
// SOCKS5 proxy and forwards, and reloading on request.
package daemon

import (
	"context"
	"io"
	"log/slog"
	"os"

	"github.com/overlayd/overlayd/actors"
	"github.com/overlayd/overlayd/internal/daemon/config"
	"github.com/overlayd/overlayd/internal/host/proxy"
)

// Config is what Run needs.
type Config struct {
	// Load reads the settings afresh.
	Load func() (config.Settings, error)
	// Reload has a signal for each request to load them again.
	Reload <-chan os.Signal
	Log    io.Writer
}

type daemon struct {
	Config
	// started holds the settings at the start, and running those of the last reload.
	started, running config.Settings
	level            slog.LevelVar
	logger           *slog.Logger
	node             *actors.Node
	proxy            *proxy.Proxy
}

// Run returns once ctx has ended or the node has stopped by itself, and all is released.
func Run(ctx context.Context, c Config) error {
	s, err := c.Load()
	if err != nil {
		return err
	}
	d := &daemon{Config: c, started: s, running: s}
	d.level.Set(s.LogLevel)
	d.logger = s.LoggerAt(c.Log, &d.level)
	d.node, err = actors.Start(ctx, d.nodeConfig(s))
	if err != nil {
		if ctx.Err() != nil {
			return nil // It was asked to stop.
		}
		return err
	}
	if err := d.serve(ctx); err != nil {
		_ = d.node.Close()
		return err
	}
	return d.node.Close()
}

func (d *daemon) serve(ctx context.Context) error {
	d.proxy = proxy.New(proxy.System{}, d.node, d.logger)
	defer d.proxy.Close()
	if err := d.proxy.Set(d.started.Listeners(), func() error { return nil }); err != nil {
		return err
	}
	d.announceListeners(nil)
	for {
		select {
		case <-d.Reload:
			d.reload()
		case <-ctx.Done():
			d.node.Drain()
			return nil
		case <-d.node.Done():
			return nil
		}
	}
}

func (d *daemon) nodeConfig(s config.Settings) actors.Config {
	return actors.Config{
		StateDir: s.StateDir, Name: s.Name, Join: s.Join, Peers: s.Peers, Listen: s.Listen,
		Protocol: s.Protocol, Settings: s.Tuning, Multipath: s.Multipath, Classes: s.Classes, Lane: s.Lane,
		Interfaces: s.Interfaces, Leaf: s.NoRelay, NoDiscovery: s.NoDiscovery, RekeyAfter: s.RekeyAfter,
		Names: actors.Names{Domain: s.Domain, NoDNS: s.NoDNS, Listen: s.DNSListen, HostsFile: s.HostsFile},
		Subnets: actors.Subnets{
			Advertise: s.Advertise, AdvertiseExit: s.AdvertiseExit, Masquerade: s.Masquerade, ExitNode: s.ExitNode, Ignore: s.IgnoreSubnets,
		},
		Userspace: s.Userspace, HTTP: s.HTTP, HTTPHosts: s.HTTPHosts, Logger: d.logger,
	}
}
