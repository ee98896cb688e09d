package device

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/overlayd/overlayd/internal/base/packet"
)

// datagramBurst is half of the small datagrams that a socket's default buffer holds. UDP has no flow
// control, so after that many the processor is offered to the program that must read them.
const datagramBurst = 128

// writer holds the scratch space of one Write. Each run of packets takes one
// writev, straight from the caller's buffers.
type writer struct {
	device    *kernelDevice
	coalescer packet.Coalescer
	runs      []packet.Run
	header    [virtioHeaderLen]byte
	vectors   [1 + packet.MaxParts]unix.Iovec
	err       error
	flushFn   func(fd uintptr) // w.flush, bound once so that writing does not allocate
}

func newWriter(device *kernelDevice) *writer {
	w := &writer{device: device}
	w.flushFn = w.flush
	return w
}

func (w *writer) write(packets []packet.Packet) error {
	w.coalescer.TCP, w.coalescer.UDP = w.device.virtio, w.device.joinUDP.Load()
	w.runs, w.err = w.coalescer.Coalesce(packets), nil
	// A TUN device is always writable. Control, unlike Write, takes no lock,
	// so writers run side by side.
	if err := w.device.raw.Control(w.flushFn); err != nil {
		return err
	}
	return w.err
}

func (w *writer) flush(fd uintptr) {
	datagrams := 0
	for i := range w.runs {
		run := &w.runs[i]
		count := w.describe(run)
		_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&w.vectors[0])), uintptr(count))
		if run.Info.Protocol == packet.UDP {
			if datagrams += len(run.Parts); datagrams >= datagramBurst {
				datagrams = 0
				_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
			}
		}
		if errno == 0 {
			continue
		}
		w.err = errno
		if errno == unix.EINVAL && run.SegmentSize > 0 && run.Info.Protocol == packet.UDP {
			// Some kernels offer UDP segmentation and then refuse it.
			w.device.joinUDP.Store(false)
		}
	}
}

// describe points w.vectors at a run, and returns how many it used.
func (w *writer) describe(run *packet.Run) int {
	vectors := w.vectors[:0]
	if w.device.virtio {
		virtioFor(run).encode(w.header[:])
		vectors = append(vectors, vector(w.header[:]))
	} else {
		run.FinishChecksum(run.Parts[0])
	}
	for _, part := range run.Parts {
		vectors = append(vectors, vector(part))
	}
	return len(vectors)
}

func vector(b []byte) unix.Iovec {
	v := unix.Iovec{Base: unsafe.SliceData(b)}
	v.SetLen(len(b))
	return v
}
