package actors

import (
	"net/netip"

	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/device/userspace"
)

func (c *core) openDevice() error {
	v4, v6 := c.network.Addresses(c.self)
	switch {
	case c.config.device != nil:
		c.device, c.deviceName = c.config.device, "memory"
	case c.config.Userspace:
		stack, err := userspace.New(v4, v6)
		if err != nil {
			return err
		}
		c.device, c.deviceName, c.sockets = stack, "userspace", stack
	default:
		tun, err := device.Open(device.Config{Logger: c.logger, Addresses: c.ownPrefixes()})
		if err != nil {
			return err
		}
		c.device, c.deviceName, c.sockets = tun, tun.Name(), &kernelSockets{v4: v4, v6: v6}
	}
	return nil
}

// ownPrefixes returns the node's addresses, each with the length of its range.
func (c *core) ownPrefixes() []netip.Prefix {
	v4, v6 := c.network.Addresses(c.self)
	return []netip.Prefix{netip.PrefixFrom(v4, c.network.IPv4.Bits()), netip.PrefixFrom(v6, c.network.IPv6.Bits())}
}
