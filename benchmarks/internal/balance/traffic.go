//go:build linux

package balance

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/internal/base/topology"
)

const (
	// A packet holds its demand's index (4 bytes) and when it was sent (8), and is padded to payloadSize.
	payloadSize = 1320
	// wireSize adds the headers inside the tunnel (28), the overlay's own with a path of
	// two relays (74), and those outside (42). A demand's rate counts them all, as a cable's does.
	wireSize = payloadSize + 28 + 74 + 42
	// bulk is DSCP CS1. Scaled down, the flows are so light that a daemon would
	// otherwise keep them all on the quickest path, whatever the shares.
	bulk = 8 << 2
	tick = time.Millisecond
)

// traffic offers every demand as evenly paced UDP packets that do not slow down.
type traffic struct {
	options Options
	streams []stream
	// sockets holds each node's own: one for each flow to send from, the first of which also receives.
	sockets [][]*net.UDPConn
	began   time.Time
	running sync.WaitGroup
}

// A stream is one demand. Its counts are of the packets sent while it is measured.
type stream struct {
	from     []*net.UDPConn
	to       netip.AddrPort
	gap, due time.Duration
	turn     int
	sent     int
	// The destination's goroutine alone writes these.
	arrived int
	delays  time.Duration
}

// newTraffic opens the sockets. The result must be closed even if there is an error.
func newTraffic(nodes []*lab.Node, demands []topology.Demand, options Options) (*traffic, error) {
	t := &traffic{options: options, sockets: make([][]*net.UDPConn, len(nodes))}
	for i, n := range nodes {
		if err := n.Do(func() error { return t.open(i, n.IPv4) }); err != nil {
			return t, err
		}
	}
	for _, d := range demands {
		gap := time.Duration(min(8*wireSize/d.Rate, time.Hour.Seconds()) * float64(time.Second))
		to := t.sockets[d.To-1][0].LocalAddr().(*net.UDPAddr).AddrPort()
		t.streams = append(t.streams, stream{from: t.sockets[d.From-1], to: to, gap: gap, due: rand.N(gap)})
	}
	return t, nil
}

func (t *traffic) open(node int, addr netip.Addr) error {
	for range t.options.Flows {
		socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		if err != nil {
			return err
		}
		t.sockets[node] = append(t.sockets[node], socket)
		if err := ipv4.NewConn(socket).SetTOS(bulk); err != nil {
			return err
		}
	}
	return t.sockets[node][0].SetReadBuffer(4 << 20)
}

func (t *traffic) start() {
	t.began = time.Now()
	t.running.Go(t.send)
	for _, own := range t.sockets {
		t.running.Go(func() { t.receive(own[0]) })
	}
}

// close returns once the counts are final.
func (t *traffic) close() {
	for _, own := range t.sockets {
		for _, socket := range own {
			_ = socket.Close()
		}
	}
	t.running.Wait()
}

func (t *traffic) measured(sent time.Duration) bool {
	return sent >= t.options.Settle && sent < t.options.Settle+t.options.Duration
}

// send keeps on while the last measured packets drain, so that they meet the same queues as the rest.
func (t *traffic) send() {
	packet := make([]byte, payloadSize)
	for end := t.options.Settle + t.options.Duration + drain; time.Since(t.began) < end; time.Sleep(tick) {
		round := time.Since(t.began)
		for i := range t.streams {
			for s := &t.streams[i]; s.due <= round; s.due += s.gap {
				now := time.Since(t.began)
				binary.BigEndian.PutUint32(packet, uint32(i))
				binary.BigEndian.PutUint64(packet[4:], uint64(now))
				s.turn = (s.turn + 1) % len(s.from)
				_, _ = s.from[s.turn].WriteToUDPAddrPort(packet, s.to) // a packet that is refused counts as lost
				if t.measured(now) {
					s.sent++
				}
			}
		}
	}
}

func (t *traffic) receive(socket *net.UDPConn) {
	packet := make([]byte, payloadSize)
	for {
		if _, err := socket.Read(packet); err != nil {
			return
		}
		index, sent := int(binary.BigEndian.Uint32(packet)), time.Duration(binary.BigEndian.Uint64(packet[4:]))
		if index < len(t.streams) && t.measured(sent) {
			s := &t.streams[index]
			s.arrived++
			s.delays += time.Since(t.began) - sent
		}
	}
}

// figures gives goodput, delay and fairness. A demand too slow to have sent a packet counts for nothing.
func (t *traffic) figures() Figures {
	var sent, arrived, delays, demands, served, squares float64
	for _, s := range t.streams {
		if s.sent > 0 {
			part := float64(s.arrived) / float64(s.sent)
			sent, arrived, delays = sent+float64(s.sent), arrived+float64(s.arrived), delays+s.delays.Seconds()
			demands, served, squares = demands+1, served+part, squares+part*part
		}
	}
	if arrived == 0 {
		return Figures{}
	}
	return Figures{Goodput: arrived / sent, Delay: 1e3 * delays / arrived, Fairness: served * served / (demands * squares)}
}
