//go:build linux

package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

func containsAll(text string, phrases ...string) bool {
	return !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(text, phrase) })
}

// expectDiagnosis waits for the doctor to say all of the phrases about a member, or about everyone.
func expectDiagnosis(t *testing.T, n *lab.Node, member string, code int, phrases ...string) {
	t.Helper()
	var got lab.Result
	for deadline := time.Now().Add(2 * soon); time.Now().Before(deadline); time.Sleep(time.Second) {
		if got = n.Try(n.Command("doctor", strings.Fields(member)...)...); got.Code == code && containsAll(got.Stdout, phrases...) {
			t.Logf("doctor %s, on %s:\n%s", member, n.Name, got.Stdout)
			return
		}
	}
	t.Errorf("doctor %s, on %s: want status %d and %q, got %d:\n%s%s", member, n.Name, code, phrases, got.Code, got.Stdout, got.Stderr)
}

func TestDoctorExplainsNATs(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	second := w.Host("second")
	w.internet.Attach(lab.Port{Host: second}, lab.Wire{RTT: 40 * ms}) // too far to be a better way to public
	w.mesh.Join(second, w.endpoint)
	a, _, _ := w.home("a", lab.RandomisingNAT)
	b, _, _ := w.home("b", lab.OrdinaryNAT)
	expectDiagnosis(t, a, "b", 0, "b is relayed through", "a new port for each destination", "b is behind a NAT", "keeps its port", "forward UDP port 4747")
	expectDiagnosis(t, b, "", 0, "public is reached directly", "a is relayed", "changes its port")
	b.Daemon.Stop()
	expectDiagnosis(t, a, "b", 1, "b is unreachable", "It was stopped at", "overlayd up")
	expectDiagnosis(t, b, "", 1, "No node is running", "Start b with")
}

func TestDoctorExplainsBadLinks(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	hosts := l.Hosts("hub", "hotel", "narrow", "odd")
	l.Connect(hosts[0], hosts[1], lab.Wire{BlockUDP: true})
	l.Connect(hosts[0], hosts[2], lab.Wire{MaxPacket: 1280})
	l.Connect(hosts[0], hosts[3], lab.Wire{})
	nodes := mesh.Add(hosts...).Nodes
	hub, hotel, narrow, odd := nodes[0], nodes[1], nodes[2], nodes[3]
	expectDiagnosis(t, hotel, "hub", 0, "probably blocks UDP", "runs over TCP")
	expectDiagnosis(t, narrow, "hub", 0, "carries packets of only 12")
	expectDiagnosis(t, narrow, "hotel", 0, "relayed through hub", "no route to")
	expectDiagnosis(t, hub, "nobody", 1, `no member "nobody"`)
	odd.Daemon.Kill() // The hub would not dial one that had said that it was stopping.
	odd.Up("--protocol", "loopfree", "--userspace")
	expectDiagnosis(t, odd, "hub", 1, "hub is unreachable", `routes with "`, "the same protocol", "no TUN device")
	expectDiagnosis(t, hub, "odd", 1, "odd is unreachable", "the same protocol")
}
