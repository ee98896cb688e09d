package names

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestADomainPastTheLimitIsRefused(t *testing.T) {
	for length, valid := range map[int]bool{maxDomainLength: true, maxDomainLength + 1: false} {
		if _, err := ParseDomain("a." + strings.Repeat("x", length-2)); (err == nil) != valid {
			t.Errorf("%d characters: %v", length, err)
		}
	}
}

// A file that the node's own lines took past the limit could never be rid of them.
func TestAHostsFileIsNeverTakenPastTheLimit(t *testing.T) {
	h := hostsFile{filepath.Join(t.TempDir(), "hosts"), "mark", "m"}
	room := maxHostsSize - len(h.render(nil, members[:1]))
	comment := append(bytes.Repeat([]byte("#"), room-1), '\n')
	if err := os.WriteFile(h.path, comment, 0o600); err != nil {
		t.Fatal(err)
	}
	expect := func(members []Member, wantErr string, wantSize int) {
		t.Helper()
		err := h.write(members)
		if size := must(os.Stat(h.path)).Size(); !strings.Contains(fmt.Sprint(err), wantErr) || size != int64(wantSize) {
			t.Fatalf("the file has %d bytes, want %d: %v", size, wantSize, err)
		}
	}
	expect(members[:1], "<nil>", maxHostsSize)
	expect(members[:2], "64 MiB", maxHostsSize)
	if err := os.Truncate(h.path, maxHostsSize+1); err != nil {
		t.Fatal(err)
	}
	expect(nil, "64 MiB", maxHostsSize+1)
}

func TestAConnectionPastTheLimitWaits(t *testing.T) {
	r := responder{allowed: netip.Addr.IsLoopback}
	at := must(r.listen(netip.MustParseAddrPort("127.0.0.1:0")))
	defer r.close()
	r.zone.Store(new(func() *zone { return newZone(DefaultDomain, ranges, members) }))
	began, conns := time.Now(), make([]*dns.Conn, maxStreams+1)
	answered := func(conn *dns.Conn, wait time.Duration) bool {
		_ = conn.SetReadDeadline(time.Now().Add(wait))
		_, err := conn.ReadMsg()
		return err == nil
	}
	for i := range conns {
		conns[i] = must(dns.Dial("tcp", at.String()))
		defer conns[i].Close()
		if err := conns[i].WriteMsg(new(dns.Msg).SetQuestion("db.overlay.internal.", dns.TypeA)); err != nil {
			t.Fatal(err)
		}
		if i < maxStreams && !answered(conns[i], time.Minute) {
			t.Fatalf("connection %d has no answer", i+1)
		}
	}
	const serverPatience = 2 * time.Second // after which it may make room by itself
	if answered(conns[maxStreams], 50*time.Millisecond) {
		if time.Since(began) < serverPatience {
			t.Error("one connection too many was served")
		}
	} else if conns[0].Close(); !answered(conns[maxStreams], time.Minute) {
		t.Error("the connection that waited was not served")
	}
}
