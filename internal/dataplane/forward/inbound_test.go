package forward

import (
	"testing"
	"testing/synctest"

	"github.com/overlayd/overlayd/overlay"
)

func TestAFrameForNodeZeroIsHarmless(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, _, _, _ := line(t)
		relay := m.nodes[2]
		in := relay.NewReceiver()
		in.Frame(relay.Table().Links[m.link(2, 1)], overlay.NewHeader(nil, 1, 0, 0), make([]byte, 100))
		in.Flush()
		if demands, dropped := relay.Demands(), relay.Drops()["bad_frame"]; len(demands) > 0 || dropped != 1 {
			t.Errorf("%d frames were dropped, and routing is asked for %v", dropped, demands)
		}
	})
}
