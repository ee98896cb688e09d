package userspace

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
	"github.com/overlayd/overlayd/internal/host/device"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newStack(t testing.TB, host string) *Stack {
	s := must(New(netip.MustParseAddr("100.88.0."+host), netip.MustParseAddr("fd00::"+host)))
	t.Cleanup(func() { s.Close() })
	return s
}

// cable carries packets one way as the data plane does, losing a share of them.
func cable(t testing.TB, from, to *Stack, loss float64) {
	random := rand.New(rand.NewPCG(1, 1))
	for {
		packets, err := from.Read()
		if err != nil {
			return
		}
		var segments []packet.Packet
		for _, p := range packets {
			info, _ := packet.Parse(p.Data)
			for i := range packet.Segments(p, info) {
				data := make([]byte, packet.SegmentLen(p, info, i))
				if packet.CutSegment(data, p, info, i) > packet.MTU {
					t.Errorf("a packet of %d bytes", len(data))
				}
				if random.Float64() >= loss {
					segments = append(segments, packet.Packet{Data: data, Partial: p.Partial})
				}
			}
		}
		_ = to.Write(segments)
	}
}

func newPair(t testing.TB, loss float64) (a, b *Stack) {
	a, b = newStack(t, "1"), newStack(t, "2")
	go cable(t, a, b, loss)
	go cable(t, b, a, loss)
	return a, b
}

func TestStream(t *testing.T) {
	a, b := newPair(t, 0.002)
	listener := must(b.Listen("tcp", ":80"))
	sent := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	for _, c := range []struct {
		from *Stack
		to   string
		seen string
	}{{a, "100.88.0.2:80", "100.88.0.1:"}, {a, "[fd00::2]:80", "[fd00::1]:"}, {b, "100.88.0.2:80", "100.88.0.2:"}} {
		conn := must(c.from.DialContext(t.Context(), "tcp", c.to))
		go func() { _, _ = conn.Write(sent); conn.Close() }()
		far := must(listener.Accept())
		_ = far.SetDeadline(time.Now().Add(time.Minute))
		if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("to %s: got %d of %d bytes, or the wrong ones: %v", c.to, len(got), len(sent), err)
		}
		if got := far.RemoteAddr().String(); !strings.HasPrefix(got, c.seen) {
			t.Errorf("to %s: seen as %s", c.to, got)
		}
	}
}

func TestDatagrams(t *testing.T) {
	a, b := newPair(t, 0)
	server := must(b.ListenPacket("udp", ":53"))
	_ = server.SetDeadline(time.Now().Add(time.Minute))
	buffer := make([]byte, 1<<16)
	for network, to := range map[string]string{"udp4": "100.88.0.2:53", "udp": "[fd00::2]:53"} {
		for _, size := range []int{10, 5000} {
			unconnected := must(a.ListenPacket(network, ":0"))
			connected := must(a.DialContext(t.Context(), network, to))
			must(unconnected.WriteTo(buffer[:size], must(net.ResolveUDPAddr("udp", to))))
			must(connected.Write(buffer[:size]))
			for _, client := range []net.Conn{unconnected.(net.Conn), connected} {
				n, from, err := server.ReadFrom(buffer)
				if err != nil {
					t.Fatal(err)
				}
				must(server.WriteTo(buffer[:n], from))
				_ = client.SetDeadline(time.Now().Add(10 * time.Second))
				if n, err := client.Read(buffer); n != size {
					t.Errorf("to %s: %d of %d bytes came back: %v", to, n, size, err)
				}
			}
		}
	}
}

func TestAnswersPings(t *testing.T) {
	s := newStack(t, "1")
	for _, c := range []struct {
		prefix                    string
		protocol, request, answer uint8
	}{{"100.88.0.", packet.ICMP, 8, 0}, {"fd00::", packet.ICMPv6, 128, 129}} {
		flow := packet.Flow{Src: netip.MustParseAddr(c.prefix + "2"), Dst: netip.MustParseAddr(c.prefix + "1"), Protocol: c.protocol}
		ping := packettest.Spec{Flow: flow, ICMPType: c.request, ICMPID: 7}.Bytes()
		if err := s.Write([]packet.Packet{{}, {Data: []byte{0x45}}, {Data: ping}}); err != nil {
			t.Fatal(err)
		}
		if got, _ := packet.Parse(must(s.Read())[0].Data); got.Flow != flow.Reverse() || got.ICMPType != c.answer || got.ICMPID != 7 {
			t.Errorf("answer %+v", got)
		}
	}
}

func second[T any](_ T, err error) error { return err }

func TestErrorsAreThoseOfTheNetPackage(t *testing.T) {
	a, b := newPair(t, 0)
	expect := func(what string, got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	expect("closed port", second(a.DialContext(t.Context(), "tcp", "100.88.0.2:80")), syscall.ECONNREFUSED)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	expect("silent host", second(a.DialContext(ctx, "tcp", "100.88.0.9:80")), context.DeadlineExceeded)

	listener := must(b.Listen("tcp", ":80"))
	expect("busy port", second(b.Listen("tcp", ":80")), syscall.EADDRINUSE)
	expect("foreign address", second(b.ListenPacket("udp", "100.88.0.1:80")), syscall.EADDRNOTAVAIL)
	conn := must(a.DialContext(t.Context(), "tcp", "100.88.0.2:80"))
	far := must(listener.Accept())
	_ = conn.SetReadDeadline(time.Now())
	expect("deadline", second(conn.Read(make([]byte, 1))), os.ErrDeadlineExceeded)
	far.Close()
	conn.Close()
	expect("closed connection", second(conn.Read(make([]byte, 1))), net.ErrClosed)
	listener.Close()
	expect("closed listener", second(listener.Accept()), net.ErrClosed)
	expect("listening again", second(b.Listen("tcp", ":80")), nil)

	for _, bad := range [][2]string{
		{"unix", "100.88.0.2:80"}, {"tcp46", "100.88.0.2:80"}, {"tcp", "name:80"}, {"tcp", ":80"},
		{"tcp", "100.88.0.2"}, {"udp", "100.88.0.2:65536"}, {"udp6", "100.88.0.2:80"},
	} {
		if conn, err := a.DialContext(t.Context(), bad[0], bad[1]); err == nil || conn != nil {
			t.Errorf("dialling %q gave %v, %v", bad, conn, err)
		}
	}
}

func TestCloseEndsEveryWait(t *testing.T) {
	a, b := newPair(t, 0)
	must(b.Listen("tcp", ":80"))
	listener, socket := must(a.Listen("tcp", ":80")), must(a.ListenPacket("udp", ":80"))
	conn := must(a.DialContext(t.Context(), "tcp", "100.88.0.2:80"))
	waits := map[string]func() error{
		"accept":    func() error { return second(listener.Accept()) },
		"read":      func() error { return second(conn.Read(make([]byte, 1))) },
		"write":     func() error { return second(conn.Write(make([]byte, 16<<20))) },
		"dial":      func() error { return second(a.DialContext(context.Background(), "tcp", "100.88.0.9:80")) },
		"read from": func() error { _, _, err := socket.ReadFrom(nil); return err },
	}
	done := make(chan bool)
	for name, wait := range waits {
		go func() {
			for range 2 { // during Close, and after it
				if err := wait(); !errors.Is(err, net.ErrClosed) {
					t.Errorf("%s: %v", name, err)
				}
			}
			done <- true
		}()
	}
	time.Sleep(20 * time.Millisecond)
	a.Close()
	for range waits {
		<-done
	}
	if !errors.Is(second(a.Listen("tcp", ":1")), net.ErrClosed) || !errors.Is(a.Write(nil), device.ErrClosed) {
		t.Error("a closed stack still works")
	}
}

func BenchmarkStream(b *testing.B) {
	for name, loss := range map[string]float64{"clean": 0, "lossy": 0.001} {
		b.Run(name, func(b *testing.B) {
			near, far := newPair(b, loss)
			listener := must(far.Listen("tcp", ":80"))
			conn, accepted := must(near.DialContext(b.Context(), "tcp", "100.88.0.2:80")), must(listener.Accept())
			go func() { _, _ = io.Copy(io.Discard, accepted) }()
			chunk := make([]byte, 1<<20)
			b.SetBytes(int64(len(chunk)))
			for b.Loop() {
				must(conn.Write(chunk))
			}
		})
	}
}
