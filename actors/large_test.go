package actors

import (
	"flag"
	"slices"
	"testing"
	"time"
)

var largeMesh = flag.Int("large", 20, "the nodes in the test of a large mesh (over 16)")

func TestALargeMeshKeepsFewLinks(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts := m.lan(*largeMesh)
		time.Sleep(4 * time.Minute)
		var degrees []int
		for _, h := range hosts {
			degrees = append(degrees, len(h.core.ports.all()))
		}
		t.Logf("links at each node: %v", degrees)
		if slices.Min(degrees) < 4 || slices.Max(degrees) > 12 {
			t.Error("want 4 to 12")
		}

		last := hosts[len(hosts)-1]
		before, changes := last.port.Sent(), hosts[0].logged("link ")
		time.Sleep(10 * time.Minute)
		t.Logf("an idle node sends %.2f MB a day", float64(last.port.Sent()-before)*144/1e6)
		if hosts[0].logged("link ") != changes {
			t.Error("links are still changing")
		}

		far := hosts[slices.IndexFunc(hosts[1:], func(h *host) bool { return h != last && !h.linkedTo(last) })+1]
		last.awaitTalk(far, time.Second)
		if time.Sleep(5 * time.Second); last.linkedTo(far) {
			t.Error("one packet each way was given a link")
		}
		last.stream(far, 10, func() {})
		m.await(5*time.Second, "those who talk have a link", func() bool { return last.linkedTo(far) })

		for _, h := range hosts {
			h.kill()
		}
		for _, h := range hosts[1:] {
			h.start()
		}
		hosts[1].awaitTalk(last, 3*time.Second)
	})
}
