package actors

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
)

func startOnLoopback(t *testing.T, config Config) *Node {
	t.Helper()
	config.Listen, config.Userspace, config.Logger = "127.0.0.1:0", true, slog.New(slog.DiscardHandler)
	node := must(Start(t.Context(), config))
	t.Cleanup(func() { _ = node.Close() })
	return node
}

// greet answers each connection with the address that it came to.
func greet(t *testing.T, listener net.Listener) {
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = io.WriteString(conn, conn.LocalAddr().String())
			_ = conn.Close()
		}
	}()
}

func wantGreeting(t *testing.T, conn net.Conn, want netip.AddrPort) {
	t.Helper()
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if got, err := io.ReadAll(conn); err != nil || string(got) != want.String() {
		t.Errorf("read %q, %v; want %q", got, err, want)
	}
}

func TestEmbeddedNodesReachEachOtherByName(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	dir := t.TempDir()
	must(admission.Found(dir, "db", netip.MustParsePrefix(identity.DefaultRange)))
	db := startOnLoopback(t, Config{StateDir: dir})
	greet(t, must(db.Listen("tcp", ":80")))
	token := must(admission.Invite(dir, invite.Terms{Expires: time.Now().Add(time.Hour)}, nil))
	app := startOnLoopback(t, Config{StateDir: t.TempDir(), Name: "app", Join: token.Encode()})

	v4, v6 := netip.AddrPortFrom(db.Addresses()[0], 80), netip.AddrPortFrom(db.Addresses()[1], 80)
	wantGreeting(t, must(app.Dial(ctx, "tcp", "db:80")), v4)
	wantGreeting(t, must(app.Dial(ctx, "tcp6", "DB:80")), v6)
	wantGreeting(t, must(app.Dial(ctx, "tcp", v6.String())), v6)

	server, client := must(app.ListenPacket("udp", "app:53")), must(db.Dial(ctx, "udp", "app:53"))
	defer server.Close()
	defer client.Close()
	must(client.Write([]byte("hi")))
	_ = server.SetDeadline(time.Now().Add(time.Minute))
	if n, from, err := server.ReadFrom(make([]byte, 9)); n != 2 || from.String() != client.LocalAddr().String() {
		t.Errorf("ReadFrom = %d, %v, %v", n, from, err)
	}

	remote := admin.NewClient(app.core.folder.AdminSocket())
	if s := must(remote.Status(ctx)); s.Name != "app" || !s.Members[0].Reachable || s.Links[0].Peer != "db" || len(s.Routes[0].Paths[0].Via) != 0 {
		t.Errorf("status = %+v", s)
	}
	if ping := must(remote.Ping(ctx, "db")); ping.Address != v4.Addr().String() || ping.Paths[0].Down {
		t.Errorf("ping = %+v", ping)
	}
	_, err := remote.Ping(ctx, "app")
	wantError(t, err, "is this node")
	_, err = app.Listen("tcp", "db:80")
	wantError(t, err, "not this node's")
}

func TestOnlyMembersAreDialled(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		h := m.host()
		h.start()
		for _, address := range []string{"nobody:80", "100.88.0.9:80", "127.0.0.1:80"} {
			_, err := h.Dial(t.Context(), "tcp", address)
			wantError(t, err, "no member has")
		}
	})
}

func TestTheKernelListensOnJustTheNodesAddresses(t *testing.T) {
	v4, v6 := netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()
	k := device.KernelSockets(v4, v6)
	listener := must(k.Listen("tcp", ":0"))
	greet(t, listener)
	bound := netip.MustParseAddrPort(listener.Addr().String())
	if bound.Addr() != v4 {
		t.Fatalf("it is bound to %v", bound)
	}
	addrs := []netip.Addr{v4}
	if probe, err := net.Listen("tcp6", "[::1]:0"); err == nil {
		_ = probe.Close()
		addrs = append(addrs, v6)
	}
	for _, addr := range addrs {
		to := netip.AddrPortFrom(addr, bound.Port())
		wantGreeting(t, must(k.DialContext(t.Context(), "tcp", to.String())), to)
	}
}
