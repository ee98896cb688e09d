package device

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
)

func TestMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		address := netip.MustParseAddr("100.88.0.1")
		want := packettest.Spec{Flow: packet.Flow{Src: address, Dst: address, Protocol: packet.UDP}}.Bytes()
		p := packet.Packet{Data: bytes.Clone(want), Partial: true}
		p.Data[26]++

		m := NewMemory()
		m.Send(p, p)
		batch, err := m.Read()
		if err != nil || len(batch) != 2 {
			t.Fatalf("read %d packets: %v", len(batch), err)
		}
		if err := m.Write(batch[:1]); err != nil || !bytes.Equal(<-m.Delivered(), want) {
			t.Errorf("the packet was not delivered with its checksum: %v", err)
		}
		if err := m.Write(slices.Repeat(batch[:1], memoryQueueLen+1)); !errors.Is(err, errMemoryFull) {
			t.Errorf("overfilling gave %v", err)
		}
		go m.Close()
		if _, err := m.Read(); !errors.Is(err, ErrClosed) || !errors.Is(m.Write(batch), ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	})
}
