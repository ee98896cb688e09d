package demo

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// cableRate, in bit/s, is low enough for a small laptop to fill two cables with five nodes.
	cableRate = 20e6
	// cableBuffer is how much a cable queues before it drops, as a router would.
	cableBuffer = 40 * time.Millisecond
	// maxCablePacket is what Ethernet carries over IPv4, and maxInFlight bounds the packets on a wire.
	maxCablePacket = 1472
	maxInFlight    = 1024
	// maxCallers bounds the sockets that can use one cable.
	maxCallers = 16
)

// cable stands for a network between two nodes, with a rate and a delay. It is a
// UDP relay on loopback: whatever is sent to its near end reaches the far node.
type cable struct {
	near            *net.UDPConn
	far             netip.AddrPort
	outward, inward *wire
	stop            context.CancelFunc
	running         sync.WaitGroup
}

func listenLoopback() (*net.UDPConn, error) {
	return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
}

func newCable(far netip.AddrPort, roundTrip time.Duration) (*cable, error) {
	near, err := listenLoopback()
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &cable{near: near, far: far, outward: newWire(roundTrip / 2), inward: newWire(roundTrip / 2), stop: stop}
	c.running.Go(func() { c.outward.deliver(ctx) })
	c.running.Go(func() { c.inward.deliver(ctx) })
	c.running.Go(func() { c.serve(ctx) })
	return c, nil
}

// endpoint is where the near node reaches the far one.
func (c *cable) endpoint() string { return c.near.LocalAddr().String() }

// cut makes the cable go silent for good. Its ports stay open, so neither end is told.
func (c *cable) cut() { c.stop() }

func (c *cable) close() {
	c.stop()
	c.near.Close()
	c.running.Wait()
}

// serve gives each caller a socket of its own toward the far node, as a NAT does, to tell the answers apart.
func (c *cable) serve(ctx context.Context) {
	callers := map[netip.AddrPort]*net.UDPConn{}
	receive(c.near, func(caller netip.AddrPort, data []byte) {
		socket := callers[caller]
		if socket == nil {
			var err error
			if len(callers) == maxCallers || ctx.Err() != nil {
				return
			}
			if socket, err = listenLoopback(); err != nil {
				return
			}
			callers[caller] = socket
			c.running.Go(func() {
				receive(socket, func(_ netip.AddrPort, data []byte) { c.inward.send(c.near, caller, data) })
			})
		}
		c.outward.send(socket, c.far, data)
	})
	for _, socket := range callers {
		socket.Close()
	}
}

// receive passes on each packet that fits a cable, until the socket is closed.
func receive(socket *net.UDPConn, handle func(from netip.AddrPort, data []byte)) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		if n <= maxCablePacket {
			handle(from, buffer[:n])
		}
	}
}

// wire is one direction of a cable.
type wire struct {
	delay     time.Duration
	inFlight  chan parcel
	delivered atomic.Int64 // bytes

	sending   sync.Mutex
	busyUntil time.Time
}

type parcel struct {
	from *net.UDPConn
	to   netip.AddrPort
	data []byte
	due  time.Time
}

func newWire(delay time.Duration) *wire {
	return &wire{delay: delay, inFlight: make(chan parcel, maxInFlight)}
}

func (w *wire) send(from *net.UDPConn, to netip.AddrPort, data []byte) {
	w.sending.Lock()
	defer w.sending.Unlock()
	now := time.Now()
	wait := max(0, w.busyUntil.Sub(now))
	if wait > cableBuffer {
		return
	}
	sent := now.Add(wait + time.Duration(len(data))*8*time.Second/cableRate)
	select {
	case w.inFlight <- parcel{from, to, bytes.Clone(data), sent.Add(w.delay)}:
		w.busyUntil = sent
	default:
	}
}

func (w *wire) deliver(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case p := <-w.inFlight:
			time.Sleep(time.Until(p.due))
			n, _ := p.from.WriteToUDPAddrPort(p.data, p.to) // A cable may lose a packet.
			w.delivered.Add(int64(max(n, 0)))
		}
	}
}
