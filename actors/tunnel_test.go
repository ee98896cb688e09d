package actors

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/stream"
)

func TestAHandshakeGetsPastARelayThatForwardsNoCircuits(t *testing.T) {
	for deaf := 1; deaf <= 2; deaf++ {
		simulate(t, Config{}, func(t *testing.T, m *mesh) {
			hosts, _ := m.cabled([2]int{0, 1}, [2]int{0, 2}, [2]int{1, 3}, [2]int{2, 3})
			time.Sleep(time.Second)
			relay := hosts[deaf].core
			for _, p := range relay.ports.all() {
				relay.circuits.RemoveLink(circuitLink{p})
			}
			hosts[0].send(hosts[3], 0, 1)
			if got := hosts[3].received(time.Second); len(got) != 1 {
				t.Errorf("with relay %d deaf, received %v", deaf, got)
			}
		})
	}
}

func TestATunnelIsKeyedOnlyWithThePeerThatIsMeant(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		time.Sleep(time.Second)
		meant := hosts[0].core.newTunnel()
		meant.peer = hosts[2].core.self
		conn := must(meant.circuits.Dial(t.Context(), hosts[1].core.self, circuit.Tunnel, 0))
		wantError(t, meant.handshake(t.Context(), conn, true, time.Second), "n1 answered")
		if tunnels := meant.plane.Peers(); len(tunnels) > 0 {
			t.Errorf("there are tunnels to %v", tunnels)
		}
	})
}

func TestUnprovenHandshakesAreBounded(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		time.Sleep(time.Second)
		dial := func() net.Conn {
			return must(hosts[0].core.circuits.Dial(t.Context(), hosts[1].core.self, circuit.Tunnel, 0))
		}
		ended := func(conn net.Conn) bool {
			_ = conn.SetDeadline(time.Now().Add(time.Second))
			_, err := conn.Read(make([]byte, 1))
			return errors.Is(err, io.EOF)
		}
		var idle []net.Conn
		for range maxResponses + 1 {
			idle = append(idle, dial())
		}
		if !ended(idle[0]) || ended(idle[1]) {
			t.Error("only the oldest must give way")
		}
		// A ClientHello that claims 65,000 bytes, in records of 16 KiB.
		endless, record := dial(), append([]byte{22, 3, tls.VersionTLS12 & 0xff, 0x40, 0, 1, 0, 0xfd, 0xe8}, make([]byte, 16<<10-4)...)
		for range maxHandshakeBytes/len(record) + 1 {
			_, _ = endless.Write(record)
		}
		if !ended(endless) {
			t.Error("a long handshake was not cut off")
		}
		hosts[0].awaitTalk(hosts[1], time.Second)
	})
}

func TestHandshakesInAMembersNameDoNotCrowdOutItsOwn(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{1, 2}, [2]int{1, 3})
		time.Sleep(time.Second)
		from, to, v := hosts[0], hosts[2], newVillain(hosts[3], hosts[:3])
		from.send(to, 0, 1)
		for label := range uint32(300) {
			open := binary.BigEndian.AppendUint32([]byte{1}, 1<<20+2*label+1)
			open = binary.BigEndian.AppendUint32(append(open, byte(circuit.Tunnel), 0, 9, 0), uint32(from.core.self))
			v.shout(stream.KindCircuit, append(binary.BigEndian.AppendUint32(open, uint32(to.core.self)), 0, 0))
			time.Sleep(250 * time.Microsecond)
		}
		synctest.Wait() // an opening arrives at this very instant, and is counted before it ends the oldest
		if got, open := to.received(0), to.core.circuits.Legs(); len(got) != 1 || open != maxResponses {
			t.Errorf("received %v, with %d circuits open", got, open)
		}
	})
}
