//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// A world is an internet with one public member, the signer.
type world struct {
	*lab.Lab
	mesh     *lab.Mesh
	internet *lab.LAN
	public   *lab.Node
	endpoint string
}

func newWorld(t *testing.T) *world {
	t.Helper()
	l, mesh := newLab(t)
	w := &world{Lab: l, mesh: mesh, internet: l.LAN("internet", "198.18.0.0/24")}
	host := l.Host("public")
	w.endpoint = w.internet.Attach(lab.Port{Host: host}, lab.Wire{RTT: 10 * ms}).A.Endpoint()
	w.public = mesh.Add(host).Node(host)
	return w
}

// router adds a NAT on the internet, and returns its uplink.
func (w *world) router(name string, kind lab.NAT) *lab.Cable {
	uplink := w.internet.Attach(lab.Port{Host: w.Host(name)}, lab.Wire{RTT: 4 * ms})
	uplink.A.Masquerade(kind)
	return uplink
}

// plug puts a port behind a router.
func (w *world) plug(port lab.Port, router *lab.Host) *lab.Cable {
	c := w.ConnectPorts(port, lab.Port{Host: router}, lab.Wire{})
	c.A.Route("default", c.B.Addr())
	return c
}

// home adds a member behind one NAT for each kind, outermost first.
func (w *world) home(name string, kinds ...lab.NAT) (n *lab.Node, uplink, inside *lab.Cable) {
	uplink = w.router(name+"-nat", kinds[0])
	router := uplink.A.Host
	for i, kind := range kinds[1:] {
		inner := w.plug(lab.Port{Host: w.Host(fmt.Sprint(name, "-nat", i))}, router).A
		inner.Masquerade(kind)
		router = inner.Host
	}
	inside = w.plug(lab.Port{Host: w.Host(name)}, router)
	return w.mesh.Join(inside.A.Host, w.endpoint), uplink, inside
}

func TestOrdinaryNATsArePunched(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, _, _ := w.home("a", lab.OrdinaryNAT)
	b, _, _ := w.home("b", lab.OrdinaryNAT)
	t.Logf("talking after %v", awaitTalk(t, a, b))
	ping, start := startPing(a, b), time.Now()
	a.AwaitStatus(2*soon, "a direct path to b", func(s lab.Status) bool { return isDirect(s, "b") })
	t.Logf("direct %v later", time.Since(start))
	w.public.Daemon.Kill()
	expectRecovery(t, ping, briefPause)
}

func TestHardNATsAreRelayedWithoutEndlessPunching(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, uplink, _ := w.home("a", lab.RandomisingNAT)
	b, far, _ := w.home("b", lab.RandomisingNAT, lab.OrdinaryNAT)
	awaitTalk(t, a, b)
	ping := startPing(a, b)
	punches := func() (count int) {
		stop := uplink.Capture()
		time.Sleep(6 * time.Second)
		for _, packet := range stop() {
			if isUDP(packet) && [4]byte(packet[16:]) == far.A.Addr().As4() {
				count++
			}
		}
		return count
	}
	early, _, late := punches(), punches(), punches()
	if t.Logf("%d punches at first, and %d later", early, late); early == 0 || late > early/2 {
		t.Error("punching should be tried, and die down")
	}
	if pings := ping.Stop(); pings.Lost > 0 {
		t.Errorf("%d pings lost", pings.Lost)
	}
}

func TestNATChangesItsAddress(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	laptop, uplink, _ := w.home("laptop", lab.RandomisingNAT)
	ping := startPing(laptop, w.public)
	// To remove the address makes the kernel forget the flows that it hid.
	uplink.A.Host.Run("ip", "-4", "address", "flush", "dev", uplink.A.Name)
	uplink.A.Host.Run("ip", "address", "add", "198.18.0.200/24", "dev", uplink.A.Name)
	expectRecovery(t, ping, soon/2)
}

func TestInterfaceIsReplacedByAnother(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	laptop, _, wired := w.home("laptop", lab.OrdinaryNAT)
	cafe := w.router("cafe", lab.OrdinaryNAT).A.Host
	s := startStream(t, w.public, laptop, laptop.IPv4, 50*ms)
	wired.Remove()
	w.plug(lab.Port{Host: laptop.Host, Name: "wlan0"}, cafe)
	t.Logf("talking %v after the new address", awaitTalk(t, w.public, laptop))
	s.flows("on Wi-Fi")
	s.finish()
}

func TestEachLinkLeavesByItsOwnInterface(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	laptop, wired, _ := w.home("laptop", lab.OrdinaryNAT)
	w.plug(lab.Port{Host: laptop.Host, Name: "wlan0"}, w.router("wifi", lab.OrdinaryNAT).A.Host)
	laptop.AwaitStatus(soon, "a link on each interface", func(s lab.Status) bool { return len(linksTo(s, "public")) == 2 })
	ping := startPing(laptop, w.public)
	wired.Silence() // the preferred default route stays
	expectRecovery(t, ping, briefPause)
}

func TestJourney(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	laptop, _, wired := w.home("laptop", lab.OrdinaryNAT)
	home, hotel := w.router("home", lab.RandomisingNAT), w.router("hotel", lab.OrdinaryNAT)
	hotel.Change(func(w *lab.Wire) { w.BlockUDP = true })
	s := startStream(t, w.public, laptop, laptop.IPv6, 50*ms)

	wired.Unplug()
	wifi := w.plug(lab.Port{Host: laptop.Host, Name: "wlan0"}, home.A.Host)
	s.flows("at home")

	laptop.Daemon.Signal(syscall.SIGSTOP)
	wifi.Remove()
	time.Sleep(5 * time.Second)
	wifi = w.plug(lab.Port{Host: laptop.Host, Name: "wlan0"}, hotel.A.Host)
	laptop.Daemon.Signal(syscall.SIGCONT)
	t.Logf("talking %v after waking", awaitTalk(t, laptop, w.public))
	s.flows("at the hotel")

	wired.Replug()
	wifi.Remove()
	s.flows("on the wire again")
	s.finish()
}

func TestMembersOnALANFindEachOtherAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	a, _, aHome := w.home("a", lab.RandomisingNAT)
	b, _, bHome := w.home("b", lab.RandomisingNAT)
	awaitTalk(t, a, b)
	for _, n := range w.mesh.Nodes {
		n.Daemon.Stop()
	}
	aHome.Remove()
	bHome.Remove()
	train := w.LAN("train", "192.168.77.0/24")
	for _, n := range []*lab.Node{a, b} {
		train.Attach(lab.Port{Host: n.Host, Name: "wlan0"}, lab.Wire{})
		n.Up()
	}
	t.Logf("talking after %v", awaitTalk(t, a, b))
}

func TestIPv6OnlyReachesIPv4Only(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	hosts := l.Hosts("four", "both", "six")
	l.Connect(hosts[0], hosts[1], lab.Wire{})
	l.ConnectPorts(lab.Port{Host: hosts[1], Family: lab.IPv6}, lab.Port{Host: hosts[2], Family: lab.IPv6}, lab.Wire{})
	mesh.Add(hosts...)
	awaitTalk(t, mesh.Nodes[2], mesh.Nodes[0])
	if !mesh.Nodes[0].Reaches(mesh.Nodes[2].IPv6) {
		t.Error("no IPv6 inside the overlay")
	}
}

func TestPacketSizeShrinksInMidTransfer(t *testing.T) {
	t.Parallel()
	for size, carrier := range map[int]string{1240: "udp", 600: "tcp"} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "", direct(0, 10*ms))
			s := startStream(t, p.a, p.b, p.b.IPv4, 50*ms)
			p.FarLegs[0].Change(func(w *lab.Wire) { w.MaxPacket = size })
			s.flows("after the change")
			p.awaitCarrier(carrier)
			s.finish()
		})
	}
}

func (p pair) awaitCarrier(carrier string) {
	p.a.AwaitStatus(4*soon, "one link, over "+carrier, func(s lab.Status) bool {
		links := linksTo(s, "b")
		return len(links) == 1 && strings.EqualFold(links[0].Carrier, carrier)
	})
}

func TestBlockedUDP(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", lab.Path{Wire: lab.Wire{RTT: 10 * ms, BlockUDP: true}}) // from before the join
	s := startStream(t, p.a, p.b, p.b.IPv4, 50*ms)
	s.flows("over TCP")
	p.FarLegs[0].Change(func(w *lab.Wire) { w.BlockUDP = false })
	start := time.Now()
	p.awaitCarrier("udp")
	t.Logf("back on UDP after %v", time.Since(start))
	p.FarLegs[0].Change(func(w *lab.Wire) { w.BlockUDP = true })
	s.flows("blocked again")
	s.finish()
}

func TestIdleNodeIsQuietAndStillFailsOverQuickly(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", direct(0, 4*ms), direct(0, 20*ms))
	time.Sleep(soon)
	bytes, log := p.FarLegs[0].Bytes(), p.b.Daemon.Output()
	const window = 10 * time.Second
	time.Sleep(window)
	perDay := float64(p.FarLegs[0].Bytes()-bytes) / 1e6 * float64(24*time.Hour/window)
	// So short a window may catch a minute's worth.
	if t.Logf("%.1f MB a day", perDay); perDay > 40 {
		t.Error("the idle link is not quiet")
	}
	if logged := strings.TrimPrefix(p.b.Daemon.Output(), log); logged != "" {
		t.Errorf("the idle node logged:\n%s", logged)
	}
	ping := startPing(p.a, p.b)
	p.FarLegs[0].Silence()
	expectRecovery(t, ping, briefPause)
}
