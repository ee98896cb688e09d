//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

const (
	officeLAN    = "192.168.7.0/24"
	downloadSize = 4 << 20
	// takeover is the limit on a change of router, which should take about a second.
	takeover = 3 * time.Second
)

// serveWeb starts a web server that names its client in a header, ahead of a large body.
func serveWeb(h *lab.Host, addr netip.Addr) (url string) {
	listener := h.Listen(addr)
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header().Set("Client", netip.MustParseAddrPort(r.RemoteAddr).Addr().String())
			_, _ = w.Write(make([]byte, downloadSize))
		}))
	}()
	return "http://" + listener.Addr().String()
}

// expectDownload fetches a page of serveWeb with curl, and checks whom the server saw.
func expectDownload(t *testing.T, from *lab.Host, url string, seenAs netip.Addr, flags ...string) {
	t.Helper()
	got := from.Try(append([]string{"curl", "-sS", "--noproxy", "", "-m", "15", "-o", "/dev/null", "-w", "%{size_download} %header{client}", url}, flags...)...)
	if want := fmt.Sprint(downloadSize, " ", seenAs); strings.TrimSpace(got.Stdout) != want {
		t.Errorf("%s fetched %s: got %q, want %q; %s", from.Name, url, got.Stdout, want, got.Stderr)
	}
}

// admit starts a node whose invite has some flags, and whose every "up" has others.
func admit(mesh *lab.Mesh, h *lab.Host, endpoint, inviteFlags, upFlags string) *lab.Node {
	n := mesh.Prepare(h)
	n.Flags = append(n.Flags, strings.Fields(upFlags)...)
	n.Up("--name", h.Name, "--join", mesh.Invite(append(strings.Fields(inviteFlags), "--endpoint", endpoint)...))
	n.AwaitAddresses()
	mesh.Nodes = append(mesh.Nodes, n)
	return n
}

type subnetStatus struct {
	Prefix, State, Via string
	Routers            []string
}

// awaitSubnet waits until the node's status has a subnet with so many routers.
func awaitSubnet(t *testing.T, n *lab.Node, prefix string, routers int) subnetStatus {
	t.Helper()
	var status struct{ Subnets []subnetStatus }
	var at int
	if !lab.Eventually(soon, func() bool {
		status.Subnets = nil
		_ = json.Unmarshal([]byte(n.Try(n.Command("status", "--json")...).Stdout), &status)
		at = slices.IndexFunc(status.Subnets, func(s subnetStatus) bool { return s.Prefix == prefix && len(s.Routers) == routers })
		return at >= 0
	}) {
		t.Fatalf("%s does not show %s with %d routers: %+v", n.Name, prefix, routers, status)
	}
	return status.Subnets[at]
}

func awaitReach(t *testing.T, from *lab.Host, to ...netip.Addr) {
	t.Helper()
	for _, addr := range to {
		if !lab.Eventually(soon, func() bool { return from.Reaches(addr) }) {
			t.Fatalf("%s does not reach %s; it has\n%s", from.Name, addr, hostState(from))
		}
	}
}

// hostState lists a host's routes, rules, firewall, and forwarding and filtering settings.
func hostState(h *lab.Host) string {
	return h.Run("sh", "-c", `for f in -4 -6; do ip $f rule; ip $f route show table all | grep -v fe80; done; nft list ruleset
		grep -r '' /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv[46]/conf/*/*forwarding /proc/sys/net/ipv4/conf/*/rp_filter`)
}

func prefixOf(addr netip.Addr) string {
	if addr.Is4() {
		return netip.PrefixFrom(addr, 24).Masked().String()
	}
	return netip.PrefixFrom(addr, 64).Masked().String()
}

// An office is a LAN behind a firewall that passes only links, so its members' endpoints
// lie in the subnet that they advertise. The signer is outside, with a strict reverse-path filter.
type office struct {
	*lab.Lab
	mesh    *lab.Mesh
	lan     *lab.LAN
	door    *lab.Port
	remote  *lab.Node
	outside *lab.Port
	server  *lab.Port
}

func newOffice(t *testing.T, flags ...string) *office {
	t.Helper()
	l, mesh := newLab(t, flags...)
	o := &office{Lab: l, mesh: mesh, lan: l.LAN("office", officeLAN)}
	firewall, remote := l.Host("firewall"), l.Host("remote")
	firewall.Forward()
	firewall.Firewall(`table ip wall { chain f { type filter hook forward priority 0; policy drop; udp sport 4747 accept; udp dport 4747 accept; }; }`)
	o.door = o.lan.Attach(lab.Port{Host: firewall}, lab.Wire{}).A
	uplink := l.Connect(remote, firewall, lab.Wire{})
	o.outside = uplink.A
	o.outside.Route("default", uplink.B.Addr())
	remote.Sysctl("net.ipv4.conf.all.rp_filter", "1")
	o.remote, o.server = mesh.Add(remote).Node(remote), o.seat("server", lab.Wire{}).A
	return o
}

func (o *office) seat(name string, wire lab.Wire) *lab.Cable {
	c := o.lan.Attach(lab.Port{Host: o.Host(name)}, wire)
	c.A.Route("default", o.door.Addr())
	return c
}

func (o *office) router(name string, wire lab.Wire) (*lab.Node, *lab.Cable) {
	c := o.seat(name, wire)
	return admit(o.mesh, c.A.Host, o.outside.Endpoint(), "--advertise 192.168.0.0/16", "--masquerade --advertise "+officeLAN), c
}

func TestSubnetThatHoldsItsRoutersEndpoint(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	router, cable := o.router("router", lab.Wire{})
	awaitReach(t, o.remote.Host, o.server.Addr(), cable.A.Addr())
	expectDownload(t, o.remote.Host, serveWeb(o.server.Host, o.server.Addr()), cable.A.Addr())
	if s := o.remote.Status(); len(linksTo(s, "router")) != 1 || linksTo(s, "router")[0].Interface != "eth0" || s.Drops["own_link"] > 0 {
		t.Errorf("the link did not stay on the wire: %+v", s)
	}

	seat := o.seat("laptop", lab.Wire{})
	laptop := o.mesh.Join(seat.A.Host, cable.A.Endpoint())
	if s := awaitSubnet(t, laptop, officeLAN, 1); s.State != "local" {
		t.Errorf("on the LAN, the laptop shows %+v", s)
	}
	url := serveWeb(o.server.Host, o.server.Addr())
	expectDownload(t, laptop.Host, url, seat.A.Addr())

	away := o.Connect(laptop.Host, o.remote.Host, lab.Wire{})
	seat.Unplug()
	awaitReach(t, laptop.Host, o.server.Addr())
	expectDownload(t, laptop.Host, url, cable.A.Addr())
	away.Unplug()
	seat.Replug()
	router.Daemon.Stop()
	awaitReach(t, laptop.Host, o.server.Addr())
	expectDownload(t, laptop.Host, url, seat.A.Addr())
}

func TestSubnetFailsOverAndStays(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"adaptive", "fcdr"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			o := newOffice(t, "--protocol", protocol)
			_, first := o.router("first", lab.Wire{RTT: ms})
			awaitSubnet(t, o.remote, officeLAN, 1)
			second, _ := o.router("second", lab.Wire{})
			expectVia := func(want string) {
				t.Helper()
				if s := awaitSubnet(t, o.remote, officeLAN, 2); s.Via != want {
					t.Fatalf("want the subnet via %s, and have %+v", want, s)
				}
			}
			expectVia("first")
			ping := o.remote.StartPing(o.server.Addr(), "-i", "0.05", "-l", "1")
			first.Silence()
			expectRecovery(t, ping, takeover)
			expectVia("second")

			first.Restore()
			awaitTalk(t, o.remote, o.mesh.Node(first.A.Host))
			expectVia("second")
			ping = o.remote.StartPing(o.server.Addr(), "-i", "0.05", "-l", "1")
			second.Daemon.Kill()
			expectRecovery(t, ping, takeover)
			expectVia("first")
		})
	}
}

// Each router has a cable to the signer, and a bridge with a host of its own on the LAN.
func TestSubnetRouterOnABridgeThatLosesIt(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	lan, remote := l.LAN("office", officeLAN), l.Host("remote")
	server := lan.Attach(lab.Port{Host: l.Host("server")}, lab.Wire{}).A
	client := mesh.Add(remote).Node(remote)
	for i, name := range []string{"first", "second"} {
		wire := l.Connect(remote, l.Host(name), lab.Wire{})
		router := wire.B.Host
		addr := lan.Attach(lab.Port{Host: router, Name: "lan"}, lab.Wire{}).A.Addr()
		guest := l.ConnectPorts(lab.Port{Host: l.Host(name + "-guest")}, lab.Port{Host: router, Name: "guest"}, lab.Wire{}).A.Host
		router.Run("sh", "-ec", `ip link add br0 up type bridge; for port in lan guest; do ip address flush $port; ip link set $port master br0; done
			ip address add `+addr.String()+`/24 dev br0`)
		guest.Run("ip", "address", "add", fmt.Sprintf("192.168.7.%d/24", 100+i), "dev", "eth0")
		admit(mesh, router, wire.A.Endpoint(), "--advertise "+officeLAN, "--masquerade --advertise "+officeLAN)
		awaitSubnet(t, client, officeLAN, 1+i)
		awaitReach(t, remote, server.Addr())
		awaitReach(t, guest, server.Addr())
	}
	first := mesh.Nodes[1]
	ping := remote.StartPing(server.Addr(), "-i", "0.05", "-l", "1")
	first.Run("ip", "link", "set", "br0", "down")
	expectRecovery(t, ping, takeover)
	first.Run("ip", "link", "set", "br0", "up")
	if s := awaitSubnet(t, client, officeLAN, 2); s.Via != "second" {
		t.Errorf("the subnet is %+v", s)
	}
}

// container puts a dual-stack host with an MTU of 1,500 behind another.
func container(l *lab.Lab, name string, behind *lab.Host) *lab.Cable {
	c := l.ConnectPorts(lab.Port{Host: l.Host(name), Family: lab.DualStack}, lab.Port{Host: behind, Family: lab.DualStack}, lab.Wire{})
	c.A.Route("default", c.B.Addr())
	c.A.Route("default", c.B.Addr6())
	return c
}

func advertising(p *lab.Port) string {
	return "--advertise " + prefixOf(p.Addr()) + "," + prefixOf(p.Addr6())
}

// forwardIPv6 does what a user must on a kernel that cannot forward IPv6 on single interfaces.
func forwardIPv6(h *lab.Host) {
	if h.Try("test", "-e", "/proc/sys/net/ipv6/conf/all/force_forwarding").Code != 0 {
		h.Sysctl("net.ipv6.conf.all.forwarding", "1")
	}
}

// Sites are two routers with a container behind each. The first is the signer.
type sites struct {
	*lab.Lab
	mesh       *lab.Mesh
	wire       *lab.Cable
	a, b       *lab.Node
	podA, podB *lab.Cable
}

func newSites(t *testing.T) sites {
	t.Helper()
	l, mesh := newLab(t)
	a, b := l.Host("a"), l.Host("b")
	s := sites{Lab: l, mesh: mesh, wire: l.Connect(a, b, lab.Wire{}), podA: container(l, "pod-a", a), podB: container(l, "pod-b", b)}
	forwardIPv6(a)
	forwardIPv6(b)
	s.a = mesh.Prepare(a)
	s.a.Flags, mesh.Nodes = strings.Fields(advertising(s.podA.A)), []*lab.Node{s.a}
	a.Run(s.a.Command("init", "--name", "a")...)
	s.a.Up()
	s.a.AwaitAddresses()
	s.b = admit(mesh, b, s.wire.A.Endpoint(), advertising(s.podB.A), advertising(s.podB.A))
	awaitReach(t, s.podA.A.Host, s.podB.A.Addr(), s.podB.A.Addr6())
	return s
}

func TestSubnetContainersWithICMPBlocked(t *testing.T) {
	t.Parallel()
	s := newSites(t)
	from, to := s.podA.A, s.podB.A
	for _, addr := range []netip.Addr{to.Addr(), to.Addr6()} {
		if got := from.Host.Try("ping", "-c", "1", "-W", "1", "-M", "do", "-s", "1400", addr.String()); !strings.Contains(got.Stdout, "1360") {
			t.Errorf("a large packet did not bring word of the MTU: %+v", got)
		}
	}
	for _, pod := range []*lab.Host{from.Host, to.Host} {
		pod.Run("sh", "-c", "ip route flush cache; ip -6 route flush cache")
		pod.Firewall(`table inet deaf { chain in { type filter hook input priority 0; meta l4proto icmp drop; icmpv6 type packet-too-big drop; }; }`)
	}
	upload := "@" + s.WriteFile("upload", strings.Repeat("x", downloadSize/4))
	expectDownload(t, from.Host, serveWeb(to.Host, to.Addr()), from.Addr(), "--data-binary", upload)
	expectDownload(t, from.Host, serveWeb(to.Host, to.Addr6()), from.Addr6(), "--data-binary", upload)

	// Forwarding was turned on for the overlay, and for nothing else.
	s.wire.B.Route(prefixOf(from.Addr()), s.wire.A.Addr())
	stop := s.wire.Bytes()
	from.Host.Ping(s.wire.B.Addr(), 100, "-s", "1200")
	if carried := s.wire.Bytes() - stop; carried > 60_000 {
		t.Errorf("a forwarded %d bytes from its container onto its wire", carried)
	}
}

func TestSubnetCannotBeTakenByAnotherMember(t *testing.T) {
	t.Parallel()
	s := newSites(t)
	subnet, target := prefixOf(s.podB.A.Addr()), s.podB.A.Addr()
	wire := s.Connect(s.a.Host, s.Host("other"), lab.Wire{})
	other := admit(s.mesh, wire.B.Host, wire.A.Endpoint(), "--advertise-exit", fmt.Sprintf("--advertise %s,%s --advertise-exit", subnet, target))
	awaitSubnet(t, s.a, "0.0.0.0/0", 1)
	if got := awaitSubnet(t, s.a, subnet, 1); got.Via != "b" {
		t.Errorf("the subnet is %+v", got)
	}
	if log := other.Daemon.Output(); !strings.Contains(log, "not allowed to advertise "+subnet) {
		t.Errorf("the log does not explain:\n%s", log)
	}
	expectDownload(t, s.a.Host, serveWeb(s.podB.A.Host, target), s.a.IPv4)

	s.a.Run(s.a.Command("grant", "other", "--advertise", subnet)...)
	awaitSubnet(t, s.a, subnet, 2)
	s.a.Run(s.a.Command("grant", "other", "--remove", "--advertise", subnet)...)
	awaitSubnet(t, s.a, subnet, 1)

	other.Daemon.Stop()
	other.Flags = nil
	for flags, want := range map[string]string{
		"--advertise " + s.b.IPv4.String():      "overlay's own ranges",
		"--advertise 10.1.2.3/24":               "did you mean 10.1.2.0/24",
		"--advertise 10.1.2.0/24 --userspace":   "cannot advertise",
		"--advertise-exit --exit-node somebody": "both be an exit and use one",
	} {
		if got := other.Try(other.Command("up", strings.Fields(flags)...)...); got.Code == 0 || !strings.Contains(got.Stderr, want) {
			t.Errorf("up %s: want a refusal with %q, and have %+v", flags, want, got)
		}
	}
}

// The members behind each router can reach each other's endpoints, but only through the
// overlay. So can the two ends of a VXLAN, which is even given a default route.
func TestSubnetsAndTunnelsCarryNoLinks(t *testing.T) {
	t.Parallel()
	s := newSites(t)
	for i, ends := range [][2]*lab.Node{{s.a, s.b}, {s.b, s.a}} {
		ends[0].Run("sh", "-ec", fmt.Sprintf(`ip link add inner type vxlan id 7 local %s remote %s dstport 4789
			ip address add 172.30.0.%d/24 dev inner; ip link set inner up; ip route add default via 172.30.0.%d`, ends[0].IPv4, ends[1].IPv4, 1+i, 2-i))
	}
	awaitReach(t, s.a.Host, netip.MustParseAddr("172.30.0.2"))
	podA, podB := s.mesh.Join(s.podA.A.Host, s.podA.B.Endpoint()), s.mesh.Join(s.podB.A.Host, s.podB.B.Endpoint())
	awaitTalk(t, podA, podB)
	s.a.AwaitStatus(soon, "links kept out of its tunnels", func(s lab.Status) bool { return s.Drops["own_link"] > 0 })
	time.Sleep(2 * time.Second) // for any link that can form to do so
	for n, want := range map[*lab.Node][]string{s.a: {"b", "pod-a"}, podA: {"a"}} {
		for _, link := range n.Status().Links {
			if !slices.Contains(want, link.Peer) || link.Interface == "inner" || strings.HasPrefix(link.Remote, "172.30.") {
				t.Errorf("%s has a link that runs through the overlay: %+v", n.Name, link)
			}
		}
	}
}

func TestSubnetRouterLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	s := newSites(t)
	host, advertise := s.b.Host, s.b.Flags
	s.b.Daemon.Stop()
	clean := hostState(host)
	if strings.Contains(clean, "overlayd") || strings.Contains(clean, "4747") || strings.Contains(clean, "ipv4/conf/eth1/forwarding:1") {
		t.Fatalf("a stop left something:\n%s", clean)
	}

	s.b.Up("--masquerade")
	awaitReach(t, s.podA.A.Host, s.podB.A.Addr())
	host.Run("sh", "-ec", "nft flush ruleset; ip rule del priority 30003; ip route flush table 47470")
	awaitReach(t, s.podA.A.Host, s.podB.A.Addr())
	expectDownload(t, s.podA.A.Host, serveWeb(s.podB.A.Host, s.podB.A.Addr()), s.podB.B.Addr())
	if running := hostState(host); !strings.Contains(running, "ip_forward:0") {
		t.Errorf("a global setting has changed:\n%s", running)
	}

	s.b.Daemon.Kill()
	s.b.Flags = nil
	s.b.Up("--no-subnets", "--listen", ":4800")
	s.b.AwaitAddresses()
	s.Await(soon, "what the killed node left to be cleared", func() bool {
		state := hostState(host)
		return !strings.Contains(state, "4747") && !strings.Contains(state, "masquerade") && !strings.Contains(state, "opened4") && !strings.Contains(state, "eth1/forwarding:1")
	})
	s.b.Daemon.Stop()
	if after := hostState(host); after != clean {
		t.Errorf("before:\n%s\nafter:\n%s", clean, after)
	}

	// As when Docker starts later: what the host now wants for itself must outlast the node.
	s.b.Up(advertise...)
	awaitReach(t, s.podA.A.Host, s.podB.A.Addr())
	host.Forward()
	s.b.Daemon.Stop()
	if after := hostState(host); !strings.Contains(after, "ipv4/conf/eth1/forwarding:1") {
		t.Errorf("the host's own forwarding was turned off:\n%s", after)
	}
}
