package proxy

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	socks "golang.org/x/net/proxy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		parse      func(string) (Listener, error)
		text, want string
	}{
		{ParseSOCKS, "1080", "127.0.0.1:1080"}, {ParseSOCKS, ":1080", "127.0.0.1:1080"}, {ParseSOCKS, "[::1]:1080", "[::1]:1080"},
		{ParseSOCKS, "0", ""}, {ParseSOCKS, "db:1080", ""},
		{ParseForward, "2222 = DB:22", "127.0.0.1:2222/tcp=db:22"}, {ParseForward, "LocalHost:53=[fd00::2]:53/UDP", "127.0.0.1:53/udp=[fd00::2]:53"},
		{ParseForward, "2222", ""}, {ParseForward, "2222=db", ""}, {ParseForward, "2222=22", ""}, {ParseForward, "1/tcp=db:1/udp", ""}, {ParseForward, "65536=db:1", ""},
		{ParseExpose, "22", "22/tcp=127.0.0.1:22"}, {ParseExpose, "53/udp=", "53/udp=127.0.0.1:53"}, {ParseExpose, "80=printer:631", "80/tcp=printer:631"},
		{ParseExpose, "0.0.0.0:80=80", ""}, {ParseExpose, "http", ""},
	} {
		if listener, err := c.parse(c.text); (err != nil) != (c.want == "") || err == nil && listener.String() != c.want {
			t.Errorf("%q: got %s, %v", c.text, listener, err)
		}
	}
}

// newProxy has loopback on both sides.
func newProxy(t *testing.T) *Proxy {
	p := New(System{}, System{}, slog.New(slog.DiscardHandler))
	t.Cleanup(p.Close)
	return p
}

func listener(network, to string) Listener {
	return Listener{Entrance{Network: network, Listen: "127.0.0.1:0"}, to}
}

// open makes a listener the only one, and returns where it listens.
func open(t *testing.T, p *Proxy, d Listener) string {
	t.Helper()
	if err := p.Set([]Listener{d}, func() error { return nil }); err != nil {
		t.Fatal(err)
	}
	if listener, ok := p.open[d.Entrance].socket.(net.Listener); ok {
		return listener.Addr().String()
	}
	return p.open[d.Entrance].socket.(net.PacketConn).LocalAddr().String()
}

// greeter sends its name, and then, once the client has finished, all that it heard.
func greeter(t *testing.T, name string) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				_, _ = io.WriteString(conn, name)
				heard, _ := io.ReadAll(conn)
				_, _ = conn.Write(heard)
			}()
		}
	}()
	return listener.Addr().String()
}

func connect(t *testing.T, network, address string) net.Conn {
	conn := must(net.Dial(network, address))
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return conn
}

func expect(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestSetIsAllOrNothingAndSparesConnections(t *testing.T) {
	p, first, second := newProxy(t), greeter(t, "1"), greeter(t, "2")
	at := open(t, p, listener("tcp", first))
	old := connect(t, "tcp", at)
	expect(t, old, "1")

	busy, refuse := Listener{Entrance{Network: "tcp", Listen: first}, second}, errors.New("no")
	if err := p.Set([]Listener{listener("tcp", second), busy}, func() error { panic("confirmed") }); err == nil {
		t.Error("a busy port was opened")
	}
	if err := p.Set([]Listener{listener("tcp", second), listener("udp", second)}, func() error { return refuse }); !errors.Is(err, refuse) {
		t.Errorf("got %v", err)
	}
	expect(t, connect(t, "tcp", at), "1")
	open(t, p, listener("tcp", second))
	expect(t, connect(t, "tcp", at), "2")
	open(t, p, listener("udp", second))

	must(io.WriteString(old, "after a half-close"))
	_ = old.(*net.TCPConn).CloseWrite()
	expect(t, old, "after a half-close")
}

func TestConnectionsAreBounded(t *testing.T) {
	p := newProxy(t)
	p.maxSessions = 2
	at := open(t, p, listener("tcp", greeter(t, "1")))
	expect(t, connect(t, "tcp", at), "1")
	expect(t, connect(t, "tcp", at), "1")
	if got, err := io.ReadAll(connect(t, "tcp", at)); len(got) > 0 || err != nil {
		t.Errorf("one too many got %q, %v", got, err)
	}
}

func TestUDPClientsGetTheirOwnRepliesAndTheOldestGivesWay(t *testing.T) {
	mirror := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer mirror.Close()
	go func() {
		for _, from, err := mirror.ReadFrom(make([]byte, 9)); err == nil; _, from, err = mirror.ReadFrom(make([]byte, 9)) {
			_, _ = mirror.WriteTo([]byte(from.String()), from)
		}
	}()
	p := newProxy(t)
	p.maxSessions = 2
	at := open(t, p, listener("udp", mirror.LocalAddr().String()))
	seenAs := func(conn net.Conn) string {
		must(io.WriteString(conn, "?"))
		reply := make([]byte, 64)
		return string(reply[:must(conn.Read(reply))])
	}
	a, b, c := connect(t, "udp", at), connect(t, "udp", at), connect(t, "udp", at)
	firstA, firstB := seenAs(a), seenAs(b)
	if seenAs(a) != firstA || firstA == firstB {
		t.Errorf("the clients are seen as %s and %s", firstA, firstB)
	}
	if seenAs(c); seenAs(a) != firstA {
		t.Error("the wrong client gave way")
	}
	for range 100 { // Its socket closes a moment later.
		if freed, err := net.ListenPacket("udp", firstB); err == nil {
			freed.Close()
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Error("the oldest client still has its socket")
}

func TestSOCKS(t *testing.T) {
	p := newProxy(t)
	dialer := must(socks.SOCKS5("tcp", open(t, p, listener("tcp", "")), nil, socks.Direct))
	conn := must(dialer.Dial("tcp", greeter(t, "hello")))
	defer conn.Close()
	expect(t, conn, "hello")
	closed := must(net.Listen("tcp", "127.0.0.1:0"))
	closed.Close()
	if _, err := dialer.Dial("tcp", closed.Addr().String()); err == nil || !strings.Contains(err.Error(), "refused") {
		t.Errorf("got %v", err)
	}
}

func converse(sent string) (to, replied string, err error) {
	var replies bytes.Buffer
	to, err = negotiate(struct {
		io.Reader
		io.Writer
	}{strings.NewReader(sent), &replies})
	return to, replies.String(), err
}

func TestNegotiate(t *testing.T) {
	const hello, agreed, nowhere = "\x05\x02\x02\x00", "\x05\x00", "\x00\x01\x00\x00\x00\x00\x00\x00"
	for _, c := range []struct {
		sent, to, replied string
		err               error
	}{
		{hello + "\x05\x01\x00\x03\x02db\x00\x16", "db:22", agreed, nil},
		{hello + "\x05\x01\x00\x04\xfd" + strings.Repeat("\x00", 14) + "\x02\x01\xbb", "[fd00::2]:443", agreed, nil},
		{hello + "\x05\x03" + nowhere, "", agreed + "\x05\x07" + nowhere, errBadCommand},
		{hello + "\x05\x01\x00\x09", "", agreed + "\x05\x08" + nowhere, errBadAddress},
		{hello + "\x05\x01\x00\x03\x09db", "", agreed, io.ErrUnexpectedEOF},
		{"\x05\x01\x02", "", "\x05\xff", errNoMethod},
		{"GET / HTTP/1.1\r\n", "", "", errNotSOCKS},
	} {
		if to, replied, err := converse(c.sent); to != c.to || replied != c.replied || !errors.Is(err, c.err) {
			t.Errorf("%q: got %q, %q, %v", c.sent, to, replied, err)
		}
	}
}

func FuzzNegotiate(f *testing.F) {
	f.Add("\x05\x01\x00\x05\x01\x00\x03\x02db\x00\x16")
	f.Fuzz(func(t *testing.T, sent string) {
		if to, _, err := converse(sent); (to == "") == (err == nil) {
			t.Errorf("got %q, %v", to, err)
		}
	})
}
