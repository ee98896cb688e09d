package carrier

import (
	"encoding/binary"
	"testing"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

func TestQUICPacketsPastTheLimitAreDroppedAndCounted(t *testing.T) {
	p, err := Open(Config{Network: memnet.New(1).Host(), DialOnly: true})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	for i := range uint16(inboxSize + 1) {
		p.deliver(nil, binary.BigEndian.AppendUint16(nil, i))
	}
	if len(p.inbox) != inboxSize || p.Overflows() != 1 {
		t.Fatalf("%d packets wait, and %d were dropped", len(p.inbox), p.Overflows())
	}
	conn, packet := p.Conn(false), make([]byte, 2)
	for i := range uint16(inboxSize) {
		if _, _, err := conn.ReadFrom(packet); err != nil || binary.BigEndian.Uint16(packet) != i {
			t.Fatalf("packet %d is %x: %v", i, packet, err)
		}
	}
}
