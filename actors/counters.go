package actors

import (
	"sync/atomic"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

// tally counts messages and their bytes.
type tally struct{ messages, bytes atomic.Uint64 }

func (t *tally) add(message []byte) {
	t.messages.Add(1)
	t.bytes.Add(uint64(len(message)))
}

func (t *tally) read() admin.Tally {
	return admin.Tally{Messages: t.messages.Load(), Bytes: t.bytes.Load()}
}

func (c *core) describeCounters(s *admin.Status) {
	s.RoutingSent, s.RoutingReceived = c.routingSent.read(), c.routingReceived.read()
	s.RestartsByActor = c.tree.Restarts()
	for _, count := range s.RestartsByActor {
		s.Restarts += count
	}
	for _, t := range c.plane.Tunnels() {
		s.Tunnels = append(s.Tunnels, admin.Tunnel{
			Peer: c.name(t.Peer), Keyed: t.Keyed, Sent: t.Sent, Received: t.Received, Repaired: t.Repaired, Failovers: t.Failovers,
		})
	}
}
