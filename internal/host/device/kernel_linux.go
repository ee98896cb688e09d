package device

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/overlayd/overlayd/internal/base/packet"
)

// kernelDevice moves packets through a non-blocking TUN descriptor.
//
// Its system calls never sleep, so they are made raw. Otherwise the runtime
// would hand the processor to another thread during each long write, in which
// the kernel runs its whole receive path.
type kernelDevice struct {
	file    *os.File
	raw     syscall.RawConn
	virtio  bool
	joinUDP atomic.Bool
	closed  atomic.Bool

	reader  *reader
	writers sync.Pool // of *writer
}

// newKernelDevice takes ownership of file.
func newKernelDevice(file *os.File, have offloads) (*kernelDevice, error) {
	raw, err := file.SyscallConn()
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("cannot use interface %s: %w", file.Name(), err)
	}
	d := &kernelDevice{file: file, raw: raw, virtio: have.virtio, reader: newReader(have.virtio)}
	d.joinUDP.Store(have.flags&udpOffloads != 0)
	d.writers.New = func() any { return newWriter(d) }
	return d, nil
}

func (d *kernelDevice) Read() ([]packet.Packet, error) {
	packets, err := d.reader.read(d.raw)
	if err != nil {
		return nil, d.failure("read from", err)
	}
	return packets, nil
}

func (d *kernelDevice) Write(packets []packet.Packet) error {
	w := d.writers.Get().(*writer)
	defer d.writers.Put(w)
	if err := w.write(packets); err != nil {
		return d.failure("write to", err)
	}
	return nil
}

func (d *kernelDevice) failure(verb string, err error) error {
	if d.closed.Load() {
		return ErrClosed
	}
	return fmt.Errorf("cannot %s interface %s (was it removed or taken down?): %w", verb, d.file.Name(), err)
}

func (d *kernelDevice) Close() error {
	d.closed.Store(true)
	return d.file.Close()
}
