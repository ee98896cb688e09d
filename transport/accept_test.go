package transport

import (
	"testing"
	"testing/synctest"

	"github.com/quic-go/quic-go"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

// A revoked member keeps the shared secret, and knows every node's id.
func TestResetsNeedTheNodesOwnSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		resetKey := func(own byte) quic.StatelessResetKey {
			return *start(t, 1, network.Host(), func(c *Config) { c.OwnSecret[0] = own }).quic.StatelessResetKey
		}
		first, restarted, impostor := resetKey(1), resetKey(1), resetKey(2)
		if restarted != first || impostor == first {
			t.Errorf("a restart has the key: %v; another holder of the shared secret has it: %v", restarted == first, impostor == first)
		}
	})
}
