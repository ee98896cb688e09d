package device

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/rtnetlink"
)

const (
	// queueLen is how many packets may wait for Read. The kernel's 500 are
	// gone in a millisecond of small packets.
	queueLen = 4096
	// routeMetric ranks our routes below those that network managers make.
	routeMetric = 30000
	// kernelMetric6 is the metric of the route that comes with an IPv6 address.
	kernelMetric6 = 256
	// initialWindow is the congestion window, in segments, that TCP starts with
	// towards members. CUBIC leaves slow start at the first rise in delay, which a
	// repair or a second path causes early, and then takes seconds to grow. A large
	// start does no harm: the tunnel queues it apart from other flows, and sends
	// no faster than its own windows allow.
	initialWindow = 256
	// noAutomaticAddress is IN6_ADDR_GEN_MODE_NONE.
	noAutomaticAddress = 1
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

// adapter configures an interface through netlink.
type adapter struct {
	name  string
	index int
	link  netlink.Link
}

func findAdapter(name string) (*adapter, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("cannot find the new interface %s: %w", name, err)
	}
	return &adapter{name: name, index: link.Attrs().Index, link: link}, nil
}

func (a *adapter) bringUp() error {
	if err := netlink.LinkSetMTU(a.link, packet.MTU); err != nil {
		return err
	}
	// The interface works without these refinements, and some kernels lack them.
	_ = netlink.LinkSetTxQLen(a.link, queueLen)
	// With no link-local address there are no router solicitations, and with
	// no multicast, mDNS and the like leave the interface alone.
	_ = netlink.LinkSetIP6AddrGenMode(a.link, noAutomaticAddress)
	_ = netlink.LinkSetMulticastOff(a.link)
	// A TUN device never pushes back, so a queueing discipline only costs time.
	_ = netlink.QdiscReplace(&netlink.GenericQdisc{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: a.index, Parent: netlink.HANDLE_ROOT},
		QdiscType:  "noqueue",
	})
	return netlink.LinkSetUp(a.link)
}

func (a *adapter) addAddress(address netip.Prefix) error {
	err := a.assign(address)
	if err == nil {
		// This replaces the route that came with the address, which serves if it fails.
		_ = netlink.RouteReplace(a.networkRoute(address))
	}
	return err
}

func (a *adapter) networkRoute(address netip.Prefix) *netlink.Route {
	route := a.route(address.Masked())
	route.Priority, route.Protocol, route.InitCwnd = kernelMetric6, unix.RTPROT_KERNEL, initialWindow
	if address.Addr().Is4() {
		route.Priority, route.Src = 0, address.Addr().AsSlice()
	}
	return route
}

func (a *adapter) assign(address netip.Prefix) error {
	if address.Addr().Is4() {
		// A zero broadcast address asks netlink to set none.
		return netlink.AddrAdd(a.link, &netlink.Addr{IPNet: rtnetlink.IPNet(address), Broadcast: net.IPv4zero})
	}
	err := netlink.AddrAdd(a.link, &netlink.Addr{IPNet: rtnetlink.IPNet(address), Flags: unix.IFA_F_NODAD})
	if rtnetlink.LacksIPv6(err) {
		return errNoIPv6
	}
	return err
}

func (a *adapter) addRoute(prefix netip.Prefix) error {
	if err := netlink.RouteAppend(a.route(prefix)); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}

func (a *adapter) removeRoute(prefix netip.Prefix) error {
	if err := netlink.RouteDel(a.route(prefix)); !errors.Is(err, unix.ESRCH) {
		return err
	}
	return nil
}

func (a *adapter) route(prefix netip.Prefix) *netlink.Route {
	return &netlink.Route{LinkIndex: a.index, Dst: rtnetlink.IPNet(prefix), Scope: netlink.SCOPE_LINK, Priority: routeMetric}
}
