package userspace

import (
	"context"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/host/device"
)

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
