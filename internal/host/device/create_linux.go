package device

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const (
	clonePath = "/dev/net/tun"
	// namePattern has the kernel choose the first free number.
	namePattern = "overlayd%d"

	tcpOffloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6
	udpOffloads = unix.TUN_F_USO4 | unix.TUN_F_USO6 // since Linux 6.2
)

// offloads are a set of features to ask the kernel for.
type offloads struct {
	virtio bool // packets have a virtio header, without which flags must be 0
	flags  int
}

// offloadChoices are tried in order. Sandboxes such as gVisor need the last.
var offloadChoices = []offloads{
	{virtio: true, flags: tcpOffloads | udpOffloads},
	{virtio: true, flags: tcpOffloads},
	{},
}

// Check reports whether Open may be expected to work, and if not, what the
// user can do. It changes nothing.
func Check() error {
	fd, err := openClone(clonePath)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	// The kernel checks privilege before it objects that no type was given.
	if _, err := attach(fd, 0); errors.Is(err, os.ErrPermission) {
		return explainCreate(err)
	}
	return nil
}

func create() (Device, *adapter, error) { return createWith(offloadChoices) }

// createWith makes an interface with the first of the choices that works.
func createWith(choices []offloads) (Device, *adapter, error) {
	fd, err := openClone(clonePath)
	if err != nil {
		return nil, nil, err
	}
	name, err := attachWith(fd, choices[0])
	if err != nil {
		unix.Close(fd)
		if len(choices) > 1 {
			return createWith(choices[1:])
		}
		return nil, nil, explainCreate(err)
	}
	// Only now may the poller see the descriptor: before, it polls as broken.
	device, err := newKernelDevice(os.NewFile(uintptr(fd), name), choices[0])
	if err != nil {
		return nil, nil, err
	}
	adapter, err := findAdapter(name)
	if err != nil {
		device.Close()
		return nil, nil, err
	}
	return device, adapter, nil
}

func openClone(path string) (int, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	switch {
	case err == nil:
		return fd, nil
	case errors.Is(err, os.ErrPermission):
		return 0, fmt.Errorf("cannot open %s: %w: run as root (in a container, add --device %s), %s",
			path, err, path, orUserspace)
	}
	return 0, fmt.Errorf("cannot open the TUN device %s: %w: run 'modprobe tun' (in a container, add --device %s), %s",
		path, err, path, orUserspace)
}

func explainCreate(err error) error {
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("cannot create a TUN interface: %w: run as root or with CAP_NET_ADMIN "+
			"(in a container, add --cap-add NET_ADMIN), %s", err, orUserspace)
	}
	return fmt.Errorf("cannot create a TUN interface: %w: check the kernel's log, %s", err, orUserspace)
}

func attachWith(fd int, want offloads) (string, error) {
	if !want.virtio {
		return attach(fd, unix.IFF_TUN|unix.IFF_NO_PI)
	}
	name, err := attach(fd, unix.IFF_TUN|unix.IFF_NO_PI|unix.IFF_VNET_HDR)
	if err != nil {
		return "", err
	}
	return name, unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, want.flags)
}

// attach creates an interface that lasts as long as fd, and returns its name.
func attach(fd int, flags uint16) (string, error) {
	request, err := unix.NewIfreq(namePattern)
	if err != nil {
		return "", err
	}
	request.SetUint16(flags)
	err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	return request.Name(), err
}
