package device

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"golang.zx2c4.com/wireguard/tun"
)

const commandTimeout = 10 * time.Second

// Check reports whether Open may be expected to work, and if not, what the
// user can do. It changes nothing.
func Check() error {
	if os.Geteuid() != 0 {
		return errors.New("cannot create a TUN interface without privilege: run with sudo, " + orUserspace)
	}
	return nil
}

func create() (Device, *adapter, error) {
	if err := Check(); err != nil {
		return nil, nil, err
	}
	device, err := tun.CreateTUN("utun", packet.MTU)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot create a TUN interface: %w: try again, %s", err, orUserspace)
	}
	adapter, err := findAdapter(device)
	if err != nil {
		device.Close()
		return nil, nil, fmt.Errorf("cannot find the new TUN interface: %w", err)
	}
	return newPortableDevice(device), adapter, nil
}

// adapter configures an interface with ifconfig(8) and route(8), which Apple
// documents, where the ioctls behind them are partly private.
type adapter struct {
	name  string
	index int
}

func findAdapter(device tun.Device) (*adapter, error) {
	name, err := device.Name()
	if err != nil {
		return nil, err
	}
	found, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	return &adapter{name: name, index: found.Index}, nil
}

func (a *adapter) bringUp() error { return run("/sbin/ifconfig", a.name, "up") }

func (a *adapter) addAddress(address netip.Prefix) error {
	if address.Addr().Is6() {
		return run("/sbin/ifconfig", a.name, "inet6", address.String(), "alias")
	}
	// A point-to-point interface needs an IPv4 destination, and gets a route
	// to that alone.
	if err := run("/sbin/ifconfig", a.name, "inet", address.String(), address.Addr().String(), "alias"); err != nil {
		return err
	}
	return a.addRoute(address.Masked())
}

// addRoute fails if another interface has the prefix: macOS has no metrics.
func (a *adapter) addRoute(prefix netip.Prefix) error { return a.route("add", prefix) }

func (a *adapter) removeRoute(prefix netip.Prefix) error { return a.route("delete", prefix) }

func (a *adapter) route(verb string, prefix netip.Prefix) error {
	family := "-inet"
	if prefix.Addr().Is6() {
		family = "-inet6"
	}
	return run("/sbin/route", "-q", "-n", verb, family, prefix.String(), "-interface", a.name)
}

// run takes a complaint for failure, since route can fail with status 0.
func run(program string, args ...string) error {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	var complaint bytes.Buffer
	command := exec.CommandContext(ctx, program, args...)
	command.Stderr = &complaint
	err := command.Run()
	if complaint.Len() > 0 {
		return errors.New(strings.Join(strings.Fields(complaint.String()), " "))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", program, err)
	}
	return nil
}
