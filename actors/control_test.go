package actors

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/stream"
)

func TestBadControlMessagesChangeNothing(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		hosts[0].awaitTalk(hosts[1], 3*time.Second)
		p := hosts[0].core.ports.all()[0]
		for kind := range stream.KindRecords + 3 {
			for _, junk := range []string{"", "\x01", "\x00\x01\x01"} {
				_ = p.Send(kind, []byte(junk))
				_ = hosts[0].core.circuits.Send(p.Peer(), circuit.Service(kind), 0, []byte(junk))
			}
		}
		if lost := hosts[0].stream(hosts[1], 20, func() {}); lost > 0 || p.closed() {
			t.Errorf("%d packets were lost, or the link was closed", lost)
		}
		if s := hosts[1].status(); s.Restarts > 0 || s.Drops["control_refused"] == 0 || hosts[1].logged("refused a control message") != 1 {
			t.Errorf("status = %+v", s)
		}
	})
}
