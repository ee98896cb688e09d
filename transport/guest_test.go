package transport

import (
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/transport/internal/carrier"
)

func hosting(t testing.TB, guest func(net.Conn)) func(*Config) {
	return func(c *Config) { c.GuestTLS, c.Guest = testTLS(t, 0), guest }
}

func greet(conn net.Conn) {
	defer conn.Close()
	_, _ = io.WriteString(conn, strings.Repeat("welcome ", 1000))
}

func TestAGuestGetsInByWhateverWorks(t *testing.T) {
	for name, w := range map[string]memnet.Wire{"udp": {Delay: 5 * ms, Loss: 0.1}, "tcp": {Delay: 5 * ms, NoUDP: true}} {
		inBubble(t, name, func(t *testing.T) {
			p := newPair(t, w, hosting(t, greet))
			begin := time.Now()
			conn, err := DialGuest(t.Context(), []string{"gone.test:1", "10.0.1.99:4747", addrOf(p.cable.B).String()}, testTLS(t, 0), p.hostA)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if text, err := io.ReadAll(conn); len(text) != 8000 || err != nil || time.Since(begin) > 1500*ms {
				t.Errorf("read %d bytes in %v: %v", len(text), time.Since(begin), err)
			}
		})
	}
}

func TestAGuestIsToldWhyNobodyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Silent: true})
		_, err := DialGuest(t.Context(), []string{"gone.test:1", addrOf(p.cable.B).String()}, testTLS(t, 0), p.hostA)
		want := "cannot reach a member: gone.test:1: lookup gone.test: no such host; 10.0.1.2:4747: nothing answers, by UDP or by TCP"
		if err == nil || err.Error() != want {
			t.Errorf("got %v", err)
		}
	})
}

func TestGuestsAreBoundedAndLeaveRoomForMembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var present atomic.Int32
		p := newPair(t, memnet.Wire{Delay: ms}, hosting(t, func(conn net.Conn) {
			present.Add(1)
			defer present.Add(-1)
			_, _ = io.Copy(io.Discard, conn)
		}))
		ab, _ := linked(p.a, p.b, time.Second)
		ctx, cancel := context.WithCancel(t.Context())
		var guests sync.WaitGroup
		config := testTLS(t, 0)
		for range maxGuests + maxPerStranger + 1 {
			guests.Go(func() {
				if conn, err := DialGuest(ctx, []string{addrOf(p.cable.B).String()}, config, p.hostA); err == nil {
					<-ctx.Done()
					conn.Close()
				}
			})
			time.Sleep(10 * ms)
		}
		if present.Load() != maxGuests || p.b.Drops()["link_handshake_refused"] == 0 {
			t.Errorf("%d guests; drops %v", present.Load(), p.b.Drops())
		}
		ab.CloseSpare()
		linked(p.a, p.b, time.Second)
		time.Sleep(2 * guestLife)
		if present.Load() != 0 {
			t.Errorf("%d guests have outstayed their time", present.Load())
		}
		cancel()
		guests.Wait()
	})
}

func TestAnIdleTCPConnectionIsClosedAfterTenSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{})
		conn, err := p.hostA.DialTCP(t.Context(), underlay.Pair{Remote: addrOf(p.cable.B)}, false)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		began := time.Now()
		if _, _ = io.Copy(io.Discard, conn); time.Since(began) != 10*time.Second {
			t.Errorf("it was closed after %v", time.Since(began))
		}
	})
}

func TestIdleTCPConnectionsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, memnet.Wire{Delay: ms, NoUDP: true})
		var open atomic.Int32
		for range carrier.MaxUnclaimed + 5 {
			conn, err := p.hostA.DialTCP(t.Context(), underlay.Pair{Remote: addrOf(p.cable.B)}, false)
			if err != nil {
				t.Fatal(err)
			}
			open.Add(1)
			go func() {
				_, _ = io.Copy(io.Discard, conn)
				open.Add(-1)
				conn.Close()
			}()
			time.Sleep(ms)
		}
		if synctest.Wait(); open.Load() != carrier.MaxUnclaimed {
			t.Errorf("%d connections are open", open.Load())
		}
		ab, _ := linked(p.a, p.b, time.Second)
		time.Sleep(time.Minute)
		if open.Load() != 0 || !ab.Usable() {
			t.Errorf("%d connections are still open; link: %v", open.Load(), ab.Err())
		}
	})
}
