package actors

import (
	"math/rand/v2"

	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

func (c Config) newProtocol(self overlay.NodeID, keys routing.Keys) (routing.Protocol, error) {
	return protocols.New(c.Protocol, routing.Config{
		Self: self, Keys: keys, Leaf: c.Leaf, Settings: c.Settings, Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	})
}

// onDemand reports whether the protocol says that it finds routes only when they are wanted.
func (c Config) onDemand() bool {
	protocol, _ := c.newProtocol(1, nobody{})
	p, ok := protocol.(interface{ OnDemand() bool })
	return ok && p.OnDemand()
}

// nobody is the keys of a protocol that is made only to be looked at.
type nobody struct{}

func (nobody) Sign([]byte) []byte                         { return make([]byte, routing.SignatureSize) }
func (nobody) Verify(overlay.NodeID, []byte, []byte) bool { return false }
func (nobody) Member(overlay.NodeID) bool                 { return false }
