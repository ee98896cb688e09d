package transport

import (
	"bytes"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"log/slog"
	"math/big"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/overlay"
)

const ms = time.Millisecond

// testTLS gives a node a certificate whose serial number is its id.
func testTLS(t testing.TB, id overlay.NodeID) *tls.Config {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(int64(id))}
	der, err := x509.CreateCertificate(nil, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		ClientAuth:   tls.RequireAnyClientCert, InsecureSkipVerify: true,
	}
}

// node is a Host, with a record of all that it has reported.
type node struct {
	*Host
	t testing.TB

	mu     sync.Mutex
	links  []*Link
	frames [][]byte
	log    bytes.Buffer
}

func start(t testing.TB, id overlay.NodeID, network underlay.Network, edits ...func(*Config)) *node {
	t.Helper()
	n := &node{t: t}
	config := Config{
		Self: id, Network: network, TLS: testTLS(t, id), Protocol: "test", NoDiscovery: true,
		Identify: func(state tls.ConnectionState) (overlay.NodeID, error) {
			return overlay.NodeID(state.PeerCertificates[0].SerialNumber.Int64()), nil
		},
		NewReceiver: func() Receiver { return &recorder{node: n} },
		OnLink: func(l *Link) {
			n.mu.Lock()
			defer n.mu.Unlock()
			n.links = append(n.links, l)
		},
		Logger: slog.New(slog.NewTextHandler(n, nil)),
	}
	for _, edit := range edits {
		edit(&config)
	}
	var err error
	if n.Host, err = Listen(config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.Close() })
	return n
}

func quicOnly(c *Config)    { c.QUICOnly = true }
func discovering(c *Config) { c.NoDiscovery = false }

// recorder reads frames only at Flush, which checks that they stay valid until then.
type recorder struct {
	node *node
	held [][2][]byte
}

func (r *recorder) Frame(_ *Link, header, body []byte) {
	r.held = append(r.held, [2][]byte{header, body})
}

func (r *recorder) Flush() {
	r.node.mu.Lock()
	defer r.node.mu.Unlock()
	for _, f := range r.held {
		r.node.frames = append(r.node.frames, slices.Concat([]byte{byte(len(f[0]))}, f[0], f[1]))
	}
	r.held = r.held[:0]
}

func (n *node) Write(line []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(line)
}

// logged counts the log lines that hold some text.
func (n *node) logged(text string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return strings.Count(n.log.String(), text)
}

func (n *node) everLinked() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.links)
}

// open returns the links that have not been closed.
func (n *node) open() []*Link {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(n.links), func(l *Link) bool { return l.Err() != nil })
}

// usable returns a usable link to peer, or nil.
func (n *node) usable(peer overlay.NodeID) *Link {
	for _, l := range n.open() {
		if l.Peer() == peer && l.Usable() {
			return l
		}
	}
	return nil
}

func (n *node) takeFrames() [][]byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	frames := n.frames
	n.frames = nil
	return frames
}

func (n *node) want(others ...*node) {
	peers := map[overlay.NodeID][]Endpoint{}
	for _, other := range others {
		peers[other.config.Self] = other.Endpoints()
	}
	n.SetPeers(peers)
}

// within fails the test unless a condition comes true in time.
func within(t testing.TB, limit time.Duration, what string, condition func() bool) {
	t.Helper()
	for begin := time.Now(); !condition(); time.Sleep(max(limit/200, ms)) {
		if time.Since(begin) > limit {
			t.Fatalf("%s: not within %v", what, limit)
		}
	}
}

// linked waits for both ends of one link to be usable.
func linked(a, b *node, limit time.Duration) (ab, ba *Link) {
	a.t.Helper()
	within(a.t, limit, "a link", func() bool {
		ab, ba = a.usable(b.config.Self), b.usable(a.config.Self)
		return ab != nil && ba != nil && ab.PeerLink() == ba.ID()
	})
	return ab, ba
}

// pair is two nodes on one cable, of which the first wants the second.
type pair struct {
	net          *memnet.Network
	hostA, hostB *memnet.Host
	cable        memnet.Cable
	a, b         *node
}

func newPair(t testing.TB, wire memnet.Wire, edits ...func(*Config)) *pair {
	p := &pair{net: memnet.New(1)}
	p.hostA, p.hostB = p.net.Host(), p.net.Host()
	p.cable = p.net.Connect(p.hostA, p.hostB, wire)
	p.a, p.b = start(t, 1, p.hostA, edits...), start(t, 2, p.hostB, edits...)
	p.a.want(p.b)
	return p
}

func addrOf(port *memnet.Port) netip.AddrPort { return netip.AddrPortFrom(port.Addr(), DefaultPort) }

// testFrame returns a frame as a recorder keeps it: the header's length, the header and the body.
func testFrame(number, header, body int) []byte {
	frame := bytes.Repeat([]byte{byte(number), byte(body), 0xa5}, 1+(header+body)/3)[:1+header+body]
	frame[0] = byte(header)
	binary.BigEndian.PutUint32(frame[1:], uint32(number))
	return frame
}

func send(link *Link, frames ...[]byte) {
	batch := NewBatch()
	for _, f := range frames {
		body := f[1+int(f[0]):]
		copy(batch.Add(link, f[1:1+int(f[0])], len(body)), body)
	}
	batch.Flush()
}

// stream sends a frame of some size every gap, over any open link, until the test ends or stop is called.
func (n *node) stream(gap time.Duration, size int) (stop func()) {
	done := make(chan struct{})
	var sender sync.WaitGroup
	sender.Go(func() {
		batch, header := NewBatch(), make([]byte, overlay.HeaderSize)
		for {
			for _, link := range n.open() {
				batch.Add(link, header, size)
			}
			batch.Flush()
			select {
			case <-done:
				return
			case <-time.After(gap):
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		sender.Wait()
	})
	n.t.Cleanup(stop)
	return stop
}

// receives waits for a frame that was sent from now on.
func (n *node) receives(limit time.Duration) {
	n.t.Helper()
	n.takeFrames()
	within(n.t, limit, "a frame", func() bool { return len(n.takeFrames()) > 0 })
}

// inBubble runs a subtest in virtual time, which also fails it if a goroutine is left behind.
func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

// eachLane runs a test in both lanes.
func eachLane(t *testing.T, test func(t *testing.T, lane func(*Config))) {
	inBubble(t, "express", func(t *testing.T) { test(t, func(*Config) {}) })
	inBubble(t, "quic", func(t *testing.T) { test(t, quicOnly) })
}
