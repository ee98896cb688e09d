package admission

import (
	"context"
	"io"
	"net"
	"testing"

	"github.com/overlayd/overlayd/internal/trust/invite"
	"github.com/overlayd/overlayd/overlay"
)

func TestAMemberRelaysOnlySoMuchOfAnExchange(t *testing.T) {
	inMesh(t, func(t *testing.T, m *mesh, hub *node) {
		member, heard := m.mustJoin("db", hub.invite(invite.Terms{})), make(chan int64)
		config := member.config
		config.DialSigner = func(context.Context, overlay.NodeID) (net.Conn, error) {
			return m.connect(func(_ context.Context, conn net.Conn) {
				n, _ := io.Copy(io.Discard, conn)
				heard <- n
			}), nil
		}
		guest := m.connect(NewService(config).ServeGuest)
		defer guest.Close()
		must(guest.Write([]byte{version, 0, 0, 0, 0}))
		must(guest.Read(make([]byte, 1)))
		go func() { _, _ = guest.Write(make([]byte, maxExchangeBytes+1)) }()
		if n := <-heard; n != maxExchangeBytes {
			t.Errorf("the signer was sent %d bytes", n)
		}
	})
}
