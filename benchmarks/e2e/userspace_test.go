//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"syscall"
	"testing"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// servePage serves a text over HTTP on a host, and returns the port.
func servePage(h *lab.Host, addr netip.Addr, text string) uint16 {
	listener := h.Listen(addr)
	go func() {
		_ = http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }))
	}()
	return netip.MustParseAddrPort(listener.Addr().String()).Port()
}

func curl(args ...string) []string {
	return append([]string{"env", "-i", "curl", "-q", "--silent", "--show-error", "--max-time", "5"}, args...)
}

func TestUserspaceProxyAndForwards(t *testing.T) {
	t.Parallel()
	lab.Require(t, "curl", "dig", "setpriv")
	l, mesh := newLab(t)
	site := l.Paths(lab.Path{Relayed: true})
	mesh.Add(site.All...)
	a, b := mesh.Node(site.A), mesh.Node(site.B)
	loopback := netip.MustParseAddr("127.0.0.1")
	pageA, pageB := servePage(a.Host, loopback, "page of a"), servePage(b.Host, b.IPv4, "page of b")
	ssh := serveSSH(t, l, b.Host)

	a.Daemon.Stop()
	a.Daemon = a.Start("overlayd", append([]string{"setpriv", "--bounding-set=-all", "--inh-caps=-all"}, a.Command("up", "--userspace",
		"--socks5", "1080", "--forward", "2222=b:22", "--forward", "5300/udp=b:53", "--dns-listen", "5301",
		"--expose", fmt.Sprint("80=", pageA), "--expose", "53/udp=5301")...)...)
	a.AwaitAddresses()

	through := []string{"--proxy", "socks5h://127.0.0.1:1080"}
	for _, host := range []string{"b", "B.overlay.internal", b.IPv4.String()} {
		expectOutput(t, a.Host, "page of b", curl(append(through, fmt.Sprintf("http://%s:%d", host, pageB))...)...)
	}
	expectOutput(t, a.Host, "hello", ssh("-p", "2222", "127.0.0.1", "echo hello")...)
	expectOutput(t, a.Host, a.IPv4.String(), dig(loopback, "-p", "5300", "a.overlay.internal")...)
	expectOutput(t, b.Host, "page of a", curl("http://["+a.IPv6.String()+"]")...)
	expectOutput(t, b.Host, b.IPv4.String(), dig(a.IPv4, "b.overlay.internal")...)

	if got := a.Try(curl(append(through, fmt.Sprint("http://127.0.0.1:", pageA))...)...); got.Code == 0 {
		t.Errorf("the proxy dials outside the mesh: %+v", got)
	}
	cable := a.Neighbours()[0]
	if got := cable.Far.Host.Try(curl("--proxy", "socks5h://"+cable.Near.Addr().String()+":1080", fmt.Sprint("http://b:", pageB))...); got.Code == 0 {
		t.Errorf("the proxy is open to the LAN: %+v", got)
	}
}

func TestReloadLosesNoTraffic(t *testing.T) {
	t.Parallel()
	lab.Require(t, "curl")
	p := newPair(t, "", direct(50, 10*ms), direct(50, 20*ms))
	port := servePage(p.B, p.b.IPv4, "page of b")
	p.a.Daemon.Stop()
	p.a.Up("--config", p.WriteFile("a.yaml", "multipath: single"))
	awaitTalk(t, p.a, p.b)
	p.a.AwaitStatus(soon, "two paths", func(s lab.Status) bool { return len(pathsTo(s, "b")) == 2 })
	reload := func(file string, phrases ...string) {
		t.Helper()
		p.WriteFile("a.yaml", file)
		before := len(p.a.Daemon.Output())
		p.a.Daemon.Signal(syscall.SIGHUP)
		if !lab.Eventually(soon, func() bool { return containsAll(p.a.Daemon.Output()[before:], phrases...) }) {
			t.Fatalf("want %q in the log, got:\n%s", phrases, p.a.Daemon.Output()[before:])
		}
	}
	// expectDuplicates checks whether a run of pings, which are told by their size, crosses both cables.
	// Their total would not tell, since frames are sent again after any stall.
	expectDuplicates := func(want bool) {
		t.Helper()
		const pings, size = 30, 777
		stops := []func() [][]byte{p.FarLegs[0].Capture(), p.FarLegs[1].Capture()}
		p.A.Ping(p.b.IPv4, pings, "-s", fmt.Sprint(size), "-i", "0.02")
		var copies [2]int
		for i, stop := range stops {
			for _, packet := range stop() {
				if len(packet) > size && len(packet) < size+200 && [4]byte(packet[12:]) == p.FarLegs[i].A.Addr().As4() {
					copies[i]++
				}
			}
		}
		if both := min(copies[0], copies[1]) > pings*2/3; both != want || copies[0]+copies[1] < pings {
			t.Errorf("%d pings made %v frames on the two cables; want duplicates: %v", pings, copies, want)
		}
	}
	ping, stream := startPing(p.a, p.b), startStream(t, p.b, p.a, p.a.IPv4, 50*ms)

	expectDuplicates(false)
	forward := fmt.Sprintf("\nforward: {8080: 'b:%d'}", port)
	reload("class: {to b: critical}\nlane: quic"+forward, `changed="multipath, class, forward"`, "only after a restart", "keys=lane")
	expectDuplicates(true)
	reload("class: {tpc: bulk}", "not reloaded", "a.yaml:1")
	reload("socks5: 192.0.2.1:1080", "not reloaded", "cannot open")
	expectOutput(t, p.A, "page of b", curl("http://127.0.0.1:8080")...)
	reload("log-level: warn\nmultipath: duplicate", `changed="multipath, class, log-level, forward"`)
	expectDuplicates(true)
	if got := p.A.Try(curl("http://127.0.0.1:8080")...); got.Code == 0 {
		t.Error("the forward is still open")
	}

	stream.flows("after the reloads")
	stream.finish()
	if pings := ping.Stop(); pings.Lost > 0 {
		t.Errorf("%d of %d pings lost", pings.Lost, pings.Sent)
	}
}
