//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// expectOutput waits until a command prints exactly what is wanted.
func expectOutput(t *testing.T, h *lab.Host, want string, command ...string) {
	t.Helper()
	var got lab.Result
	if !lab.Eventually(soon, func() bool { got = h.Try(command...); return strings.TrimSpace(got.Stdout) == want }) {
		t.Errorf("%s: want %q, got %+v", strings.Join(command, " "), want, got)
	}
}

func dig(server any, args ...string) []string {
	return append([]string{"dig", "+short", "+time=1", "+tries=1", fmt.Sprint("@", server)}, args...)
}

// occupy holds a UDP port on a host until the test ends.
func occupy(t *testing.T, h *lab.Host, address string) {
	t.Helper()
	var conn net.PacketConn
	if err := h.Do(func() (err error) { conn, err = net.ListenPacket("udp", address); return err }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
}

func TestNamesByDNSAndInAHostsFile(t *testing.T) {
	t.Parallel()
	lab.Require(t, "dig")
	l, mesh := newLab(t)
	site := l.Paths(lab.Path{})
	mesh.Add(site.All...)
	a, b := mesh.Node(site.A), mesh.Node(site.B)
	expectOutput(t, a.Host, b.IPv4.String(), dig(a.IPv4, "B.overlay.internal")...)
	expectOutput(t, a.Host, b.IPv6.String(), dig(a.IPv6, "+tcp", "b.overlay.internal", "AAAA")...)
	expectOutput(t, a.Host, "b.overlay.internal.", dig(a.IPv4, "-x", b.IPv4.String())...)
	expectOutput(t, b.Host, "a.overlay.internal.", dig(a.IPv4, "-x", a.IPv6.String())...)

	// Another server has port 53 on every address.
	a.Daemon.Stop()
	occupy(t, a.Host, ":53")
	const original = "127.0.0.1 localhost\r\n# kept as it is\n"
	hosts := l.WriteFile("hosts", original)
	a.Up("--hosts-file", hosts)
	expectOutput(t, a.Host, b.IPv4.String(), dig(a.IPv4, "-p", "5354", "b.overlay.internal")...)
	a.Daemon.Kill()
	a.Up("--hosts-file", hosts, "--domain", "Lab.Test.")
	expectOutput(t, a.Host, b.IPv4.String(), dig(a.IPv4, "-p", "5354", "b.lab.test")...)
	if text, _ := os.ReadFile(hosts); !containsAll(string(text), original, b.IPv4.String()+"\tb.lab.test b\t") || strings.Contains(string(text), "internal") {
		t.Errorf("after a crash and a start, the hosts file is:\n%s", text)
	}
	a.Daemon.Stop()
	if text, _ := os.ReadFile(hosts); string(text) != original {
		t.Errorf("after a stop, the hosts file is:\n%s", text)
	}
}

// resolvedScript runs a bus and systemd-resolved with a /run, users and settings of their own.
const resolvedScript = `set -e; cd "$1"
mount -t tmpfs tmpfs /run; mkdir -p /run/systemd/resolved.conf.d
printf '[Resolve]\nFallbackDNS=\nLLMNR=no\nMulticastDNS=no\n' > /run/systemd/resolved.conf.d/lab.conf
printf 'root:x:0:0::/:\nsystemd-resolve:x:990:990::/:\n' > passwd; mount --bind passwd /etc/passwd
: > empty; mount --bind empty /etc/resolv.conf
echo "<busconfig><listen>$DBUS_SYSTEM_BUS_ADDRESS</listen><policy context='default'><allow user='*'/><allow own='*'/>
<allow send_destination='*'/><allow receive_sender='*'/></policy></busconfig>" > bus.conf
dbus-daemon --config-file bus.conf --nofork &
for i in $(seq 100); do [ -S bus ] || sleep 0.1; done
for life in 1 2; do "$2" & echo $! > pid; wait $! || true; done`

// Installing systemd-resolved would take over the machine's lookups, so this test is run by hand, and
// internal/host/names has one against a mock. OVERLAYD_E2E_RESOLVED names the program.
func TestNamesThroughSystemdResolved(t *testing.T) {
	t.Parallel()
	resolved := os.Getenv("OVERLAYD_E2E_RESOLVED")
	if resolved == "" {
		t.Skip("runs only with OVERLAYD_E2E_RESOLVED")
	}
	lab.Require(t, "dig", "dbus-daemon", "unshare", resolved)
	l, mesh := newLab(t, "--no-dns")
	site := l.Paths(lab.Path{})
	mesh.Add(site.All...)
	a, b := mesh.Node(site.A), mesh.Node(site.B)
	dir, err := os.MkdirTemp("", "overlayd-bus")
	if err != nil || os.Chmod(dir, 0o755) != nil {
		t.Fatal("cannot make a folder for the bus", err)
	}
	defer os.RemoveAll(dir)
	env := []string{"env", "DBUS_SYSTEM_BUS_ADDRESS=unix:path=" + filepath.Join(dir, "bus")}
	a.Start("resolved", append(env, "unshare", "--mount", "sh", "-c", resolvedScript, "sh", dir, resolved)...)
	stub := netip.MustParseAddr("127.0.0.53")
	expectOutput(t, a.Host, "127.0.0.1", dig(stub, "localhost")...)
	restart := func(n *lab.Node, flags ...string) {
		n.Daemon.Kill()
		n.Daemon = n.Start("overlayd", append(env, n.Command("up", flags...)...)...)
		n.AwaitAddresses()
	}
	restart(a)
	// On the same bus, from another network namespace, and with the same interface index.
	restart(b, "--domain", "elsewhere.test")
	expectDiagnosis(t, b, "", 0, "systemd-resolved is not asking")
	expectOutput(t, a.Host, b.IPv4.String(), dig(stub, "b.overlay.internal")...)
	expectOutput(t, a.Host, "b.overlay.internal.", dig(stub, "-x", b.IPv6.String())...)

	pid, _ := os.ReadFile(filepath.Join(dir, "pid"))
	a.Run("sh", "-c", "kill -9 "+string(pid))
	expectOutput(t, a.Host, "b.overlay.internal.", dig(stub, "-x", b.IPv4.String())...)

	a.Daemon.Kill()
	expectOutput(t, a.Host, "", dig(stub, "b.overlay.internal", "AAAA")...)
	a.Sysctl("net.ipv4.ip_nonlocal_bind", "1")
	occupy(t, a.Host, netip.AddrPortFrom(a.IPv4, 53).String())
	restart(a)
	expectOutput(t, a.Host, b.IPv6.String(), dig(stub, "b.overlay.internal", "AAAA")...)
}
