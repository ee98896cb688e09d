package device

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/packet"
)

const (
	// A batch ends at either bound. They are small enough that it is still in
	// the processor's cache when it is sealed.
	batchPackets = 128
	batchBytes   = 128 << 10
	// readRoom is what one read must be offered, or the kernel cuts it short.
	readRoom = virtioHeaderLen + packet.MaxSize
)

// reader packs the packets that are ready into one buffer, end to end.
type reader struct {
	virtio  bool
	buffer  []byte
	packets []packet.Packet
	err     error
	drainFn func(fd uintptr) bool // r.drain, bound once so that reading does not allocate
}

func newReader(virtio bool) *reader {
	r := &reader{virtio: virtio, buffer: make([]byte, batchBytes+readRoom)}
	r.drainFn = r.drain
	return r
}

func (r *reader) read(raw syscall.RawConn) ([]packet.Packet, error) {
	r.packets = r.packets[:0]
	if err := raw.Read(r.drainFn); err != nil {
		return nil, err
	}
	return r.packets, r.err
}

// drain reads without waiting. It returns false to have the poller wait.
func (r *reader) drain(fd uintptr) bool {
	for free := r.buffer; ; {
		n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&free[0])), readRoom)
		switch errno {
		case 0:
			// Given a packet too large for the room, the kernel states its full size.
			if n <= readRoom {
				r.add(free[:n:n])
				free = free[n:]
			}
		case unix.EAGAIN:
			return len(r.packets) > 0
		case unix.EINTR, unix.EINVAL: // the latter: a packet that no virtio header can describe
		default:
			r.err = errno
			return true
		}
		if len(free) < readRoom || len(r.packets) >= batchPackets {
			return true
		}
	}
}

func (r *reader) add(b []byte) {
	if !r.virtio {
		r.packets = append(r.packets, packet.Packet{Data: b})
	} else if len(b) > virtioHeaderLen {
		r.packets = decodeVirtio(b).appendPackets(r.packets, b[virtioHeaderLen:])
	}
}
