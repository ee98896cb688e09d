// Package userspace is a device that needs no privilege: gVisor's IP stack
// inside the process, reached through Dial and Listen. It answers pings.
//
// It cannot run under testing/synctest, because gVisor's TCP workers sleep in
// a way that a bubble does not count as idle. Use device.Memory there.
package userspace

import (
	"context"
	"fmt"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/host/device"
)

const (
	nic = 1
	// queueLen is how many packets may wait for Read before more are dropped.
	queueLen = 2048
)

// Stack is a device.Device whose host is the Go program itself.
type Stack struct {
	stack *stack.Stack
	link  *channel.Endpoint

	// life is held for writing by Close, and for reading by whatever must not
	// slip in behind it.
	life sync.RWMutex
	done chan struct{}

	readBuffer []byte
	batch      []packet.Packet
	coalescers sync.Pool // of *packet.Coalescer
}

var _ device.Device = (*Stack)(nil)

// New returns a stack with the given addresses, which sends everything that is
// not for one of them out through Read.
func New(addresses ...netip.Addr) (*Stack, error) {
	s := &Stack{
		stack: stack.New(stack.Options{
			NetworkProtocols: []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
			TransportProtocols: []stack.TransportProtocolFactory{
				tcp.NewProtocol, udp.NewProtocol, icmp.NewProtocol4, icmp.NewProtocol6,
			},
			HandleLocal: true,
		}),
		link:       channel.New(queueLen, packet.MTU, ""),
		done:       make(chan struct{}),
		coalescers: sync.Pool{New: func() any { return &packet.Coalescer{TCP: true} }},
	}
	s.link.SupportedGSOKind = stack.HostGSOSupported
	if err := s.configure(addresses); err != nil {
		s.Close()
		return nil, fmt.Errorf("cannot start the userspace network stack: %s", err)
	}
	return s, nil
}

func (s *Stack) configure(addresses []netip.Addr) tcpip.Error {
	sack := tcpip.TCPSACKEnabled(true)
	// This version's CUBIC can overflow its window and panic.
	congestion := tcpip.CongestionControlOption("reno")
	for _, option := range []tcpip.SettableTransportProtocolOption{&sack, &congestion} {
		if err := s.stack.SetTransportProtocolOption(tcp.ProtocolNumber, option); err != nil {
			return err
		}
	}
	if err := s.stack.CreateNIC(nic, s.link); err != nil {
		return err
	}
	for _, address := range addresses {
		own := tcpip.ProtocolAddress{
			Protocol:          protocolOf(address),
			AddressWithPrefix: tcpip.AddrFromSlice(address.AsSlice()).WithPrefix(),
		}
		if err := s.stack.AddProtocolAddress(nic, own, stack.AddressProperties{}); err != nil {
			return err
		}
	}
	s.stack.SetRouteTable([]tcpip.Route{
		{Destination: header.IPv4EmptySubnet, NIC: nic},
		{Destination: header.IPv6EmptySubnet, NIC: nic},
	})
	return nil
}

// batchBytes ends a batch, as soon as it is passed.
const batchBytes = 64 << 10

// Read implements device.Device.
func (s *Stack) Read() ([]packet.Packet, error) {
	s.batch, s.readBuffer = s.batch[:0], s.readBuffer[:0]
	for next := s.link.ReadContext(context.Background()); next != nil; next = s.link.Read() {
		s.take(next)
		if len(s.readBuffer) >= batchBytes {
			break
		}
	}
	if len(s.batch) == 0 {
		return nil, device.ErrClosed
	}
	return s.batch, nil
}

// take copies a packet into the batch, and releases it.
func (s *Stack) take(from *stack.PacketBuffer) {
	defer from.DecRef()
	start := len(s.readBuffer)
	views, skip := from.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		n := min(skip, view.Size())
		s.readBuffer = append(s.readBuffer, view.AsSlice()[n:]...)
		skip -= n
	}
	p := packet.Packet{Data: s.readBuffer[start:len(s.readBuffer):len(s.readBuffer)]}
	if offload := from.GSOOptions; offload.NeedsCsum {
		p.Partial = true
		if from.Data().Size() > int(offload.MSS) {
			p.SegmentSize = int(offload.MSS)
		}
	}
	s.batch = append(s.batch, p)
}

// Write implements device.Device.
func (s *Stack) Write(packets []packet.Packet) error {
	s.life.RLock()
	defer s.life.RUnlock()
	if s.isClosed() {
		return device.ErrClosed
	}
	coalescer := s.coalescers.Get().(*packet.Coalescer)
	defer s.coalescers.Put(coalescer)
	runs := coalescer.Coalesce(packets)
	for i := range runs {
		if runs[i].Info.Src.IsValid() {
			s.inject(&runs[i])
		}
	}
	return nil
}

// inject finishes the checksum: gVisor can be told to trust all packets or
// none, and those from beyond the overlay must be checked.
func (s *Stack) inject(run *packet.Run) {
	view := buffer.NewViewSize(run.Len())
	free := view.AsSlice()
	for _, part := range run.Parts {
		free = free[copy(free, part):]
	}
	run.FinishChecksum(view.AsSlice())
	inbound := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	s.link.InjectInbound(protocolOf(run.Info.Src), inbound)
	inbound.DecRef()
}

func protocolOf(address netip.Addr) tcpip.NetworkProtocolNumber {
	if address.Is4() {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

// Close aborts every connection and listener, and waits for the stack's
// goroutines to end.
func (s *Stack) Close() error {
	s.life.Lock()
	defer s.life.Unlock()
	if !s.isClosed() {
		close(s.done)
		s.stack.Destroy()
		s.link.Close()
	}
	return nil
}

func (s *Stack) isClosed() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}
