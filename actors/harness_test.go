package actors

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/inspect"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var wire = memnet.Wire{Delay: 2 * time.Millisecond}

// mesh is whole nodes on an in-memory network and a virtual clock. The first to start founds it.
type mesh struct {
	t       *testing.T
	net     *memnet.Network
	config  Config // what each host starts from
	hosts   []*host
	founder *host
}

// host is a machine, which keeps its state folder and cables while its node comes and goes.
type host struct {
	*Node
	mesh    *mesh
	config  Config
	machine *memnet.Host
	port    *memnet.Port // on a LAN
	device  *device.Memory
	log     logBuffer
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func simulate(t *testing.T, config Config, test func(*testing.T, *mesh)) {
	t.Helper()
	config.NoDiscovery = true
	synctest.Test(t, func(t *testing.T) {
		m := &mesh{t: t, net: memnet.New(1), config: config}
		defer func() {
			for _, h := range m.hosts {
				h.stop()
				if t.Failed() {
					t.Logf("log of %s:\n%s", h.config.Name, &h.log)
				}
			}
		}()
		test(t, m)
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (m *mesh) host() *host {
	h := &host{mesh: m, config: m.config, machine: m.net.Host()}
	h.config.Name = fmt.Sprintf("n%d", len(m.hosts))
	h.config.StateDir = filepath.Join(m.t.TempDir(), "state")
	h.config.Logger, h.config.network = slog.New(slog.NewTextHandler(&h.log, nil)), h.machine
	m.hosts = append(m.hosts, h)
	return h
}

func endpoint(p *memnet.Port) string {
	return netip.AddrPortFrom(p.Addr(), transport.DefaultPort).String()
}

// cable joins two hosts, and makes the first a peer of the second.
func (m *mesh) cable(a, b *host) memnet.Cable {
	c := m.net.Connect(a.machine, b.machine, wire)
	b.config.Peers = append(b.config.Peers, endpoint(c.A))
	return c
}

// cabled starts the hosts that the pairs of indexes join.
func (m *mesh) cabled(pairs ...[2]int) (hosts []*host, cables []memnet.Cable) {
	for _, pair := range pairs {
		for len(m.hosts) <= max(pair[0], pair[1]) {
			m.host()
		}
		cables = append(cables, m.cable(m.hosts[pair[0]], m.hosts[pair[1]]))
	}
	for _, h := range m.hosts {
		h.start()
	}
	return m.hosts, cables
}

func (m *mesh) line(n int) ([]*host, []memnet.Cable) {
	var pairs [][2]int
	for i := range n - 1 {
		pairs = append(pairs, [2]int{i, i + 1})
	}
	return m.cabled(pairs...)
}

// lan starts hosts on one segment, each told only of the first.
func (m *mesh) lan(n int) []*host {
	segment, first := m.net.Segment(), ""
	for range n {
		h := m.host()
		if h.port = h.machine.Plug(segment, wire); first == "" {
			first = endpoint(h.port)
		} else {
			h.config.Join = m.invite(first)
		}
		h.start()
	}
	return m.hosts
}

func (m *mesh) invite(endpoints ...string) string {
	terms := invite.Terms{Expires: time.Now().Add(time.Hour)}
	return must(admission.Invite(m.founder.config.StateDir, terms, endpoints)).Encode()
}

// await returns how long a condition took to hold.
func (m *mesh) await(limit time.Duration, what string, holds func() bool) time.Duration {
	m.t.Helper()
	start := time.Now()
	for !holds() {
		if time.Since(start) > limit {
			m.t.Fatalf("not within %v: %s", limit, what)
		}
		time.Sleep(limit / 100)
	}
	return time.Since(start)
}

func (h *host) tryStart(ctx context.Context) (err error) {
	h.device = device.NewMemory()
	h.config.device = h.device
	h.Node, err = Start(ctx, h.config)
	return err
}

func (h *host) start() {
	m := h.mesh
	m.t.Helper()
	if m.founder == nil {
		m.founder = h
		must(admission.Found(h.config.StateDir, h.config.Name, netip.MustParsePrefix(identity.DefaultRange)))
	} else if h != m.founder && h.config.Join == "" {
		h.config.Join = m.invite(h.config.Peers...)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := h.tryStart(ctx); err != nil {
		m.t.Fatalf("start %s: %v", h.config.Name, err)
	}
}

func (h *host) stop() {
	if h.Node != nil {
		if err := h.Close(); err != nil {
			h.mesh.t.Errorf("%s stopped by itself: %v", h.config.Name, err)
		}
	}
}

// kill stops a node with no word to anyone.
func (h *host) kill() {
	h.machine.Crash()
	h.stop()
}

func (h *host) reporter() *inspect.Reporter {
	r := &inspect.Reporter{Protocol: h.core.config.Protocol, Problems: h.core.problems}
	r.Attach(h.core.inspection())
	return r
}

// tell runs a function inside an actor, and ask waits for its result.
func tell[M any, A supervise.Actor[M]](ref *supervise.Ref[M], f func(A)) {
	ref.Inspect(func(a supervise.Actor[M]) { f(a.(A)) })
}

func ask[M any, A supervise.Actor[M], T any](ref *supervise.Ref[M], question func(A) T) T {
	answer := make(chan T, 1)
	tell(ref, func(a A) { answer <- question(a) })
	return <-answer
}

func (h *host) status() admin.Status { return must(h.reporter().Status(context.Background())) }

func (h *host) linkedTo(peer *host) bool { return h.core.ports.best()[peer.core.self] != nil }

func (h *host) believesReachable(peer *host) bool {
	return slices.ContainsFunc(h.status().Members, func(m admin.Member) bool { return m.Name == peer.config.Name && m.Reachable })
}

func (h *host) logged(text string) int { return strings.Count(h.log.String(), text) }

func (h *host) send(to *host, family int, number uint64) {
	flow := packet.Flow{Src: h.Addresses()[family], Dst: to.Addresses()[family], Protocol: 17, SrcPort: 9, DstPort: 9}
	h.device.Send(packet.Packet{Data: packettest.Spec{Flow: flow, Payload: binary.BigEndian.AppendUint64(nil, number)}.Bytes()})
}

// received waits, and returns the numbers of the packets that have arrived.
func (h *host) received(wait time.Duration) (numbers []uint64) {
	time.Sleep(wait)
	for len(h.device.Delivered()) > 0 {
		data := <-h.device.Delivered()
		numbers = append(numbers, binary.BigEndian.Uint64(data[len(data)-8:]))
	}
	return numbers
}

// talks reports whether packets sent now get through, both ways and in both families, within half a second.
func (h *host) talks(to *host) bool {
	mark := uint64(time.Now().UnixNano())
	h.send(to, 0, mark)
	if !slices.Contains(to.received(250*time.Millisecond), mark) {
		return false
	}
	to.send(h, 1, mark)
	return slices.Contains(h.received(250*time.Millisecond), mark)
}

func (h *host) awaitTalk(to *host, limit time.Duration) {
	h.mesh.t.Helper()
	h.mesh.await(limit, h.config.Name+" talks to "+to.config.Name, func() bool { return h.talks(to) })
}

// stream sends at 100 Hz, calls midway after a tenth of the packets, and returns how many were lost.
func (h *host) stream(to *host, count int, midway func()) (lost int) {
	for i := range count {
		if i == count/10 {
			midway()
		}
		h.send(to, 0, uint64(i))
		time.Sleep(10 * time.Millisecond)
	}
	got := slices.DeleteFunc(to.received(time.Second), func(n uint64) bool { return n >= uint64(count) })
	if unique := len(slices.Compact(slices.Sorted(slices.Values(got)))); unique != len(got) {
		h.mesh.t.Errorf("%d packets arrived twice", len(got)-unique)
	}
	return count - len(got)
}

func (h *host) digest() []byte {
	return ask(&h.core.roster, func(r *roster) []byte { return r.gossip.Directory.Digest() })
}

// spy counts the routes that a protocol is asked for.
type spy struct {
	routing.Protocol
	wants atomic.Int32
}

func (s *spy) Want(now routing.Time, demand routing.Demand) {
	s.wants.Add(1)
	s.Protocol.Want(now, demand)
}

func (h *host) spy() *spy {
	s := &spy{}
	tell(&h.core.router, func(r *router) { s.Protocol, r.protocol = r.protocol, s })
	return s
}
