package daemon

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/internal/daemon/config"
	"github.com/overlayd/overlayd/internal/host/proxy"
)

// liveKeys are the settings that apply puts in force.
var liveKeys = []string{
	"peer", "multipath", "class", "socks5", "forward", "expose", "log-level",
	"advertise", "masquerade", "advertise-exit", "exit-node", "no-subnets",
}

func isLive(key string) bool { return slices.Contains(liveKeys, key) }

// reload puts all of the live settings in force, or none.
func (d *daemon) reload() {
	s, err := d.Load()
	if err == nil {
		err = d.apply(s)
	}
	if err != nil {
		d.logger.Error("the settings were not reloaded, and the node runs on as it was", "error", err)
		return
	}
	before := d.running
	d.running = s
	// The outcome is logged at the more talkative of the two levels.
	d.level.Set(min(before.LogLevel, s.LogLevel))
	defer d.level.Set(s.LogLevel)
	changed := slices.DeleteFunc(s.Differences(before), func(key string) bool { return !isLive(key) })
	d.logger.Info("settings reloaded", "changed", strings.Join(changed, ", "))
	d.announceListeners(before.Listeners())
	if waiting := slices.DeleteFunc(s.Differences(d.started), isLive); len(waiting) > 0 {
		d.logger.Warn("these settings have changed, but take effect only after a restart", "keys", strings.Join(waiting, ", "))
	}
}

func (d *daemon) apply(s config.Settings) error {
	return d.proxy.Set(s.Listeners(), func() error { return d.node.Reconfigure(d.nodeConfig(s)) })
}

// announceListeners logs the listeners that were not open before.
func (d *daemon) announceListeners(before []proxy.Listener) {
	for _, listener := range d.running.Listeners() {
		if slices.Contains(before, listener) {
			continue
		}
		switch at, _ := netip.ParseAddrPort(listener.Listen); {
		case listener.OnMesh:
			d.logger.Info("exposing a port to members", "expose", listener.String())
		case !at.Addr().IsLoopback():
			d.logger.Warn("whoever can reach this port can use the mesh as this node, with no password", "at", listener.String())
		case listener.To == "":
			d.logger.Info("serving SOCKS5", "at", listener.String())
		default:
			d.logger.Info("forwarding a port", "forward", listener.String())
		}
	}
}
