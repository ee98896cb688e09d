package actors

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/trust/ledger"
)

func TestGoldenBytes(t *testing.T) {
	for want, encoded := range map[string][]byte{
		"01ab" + strings.Repeat("00", 511): hello{answer: true, summary: ledger.Summary{0xab << 56}}.encode(),
		"00000000000000010000000000000002": epochs{sender: 1, receiver: 2}.encode(),
		"0001610002" + "6263":              encodeLists([][]byte{[]byte("a"), []byte("bc")})[0],
	} {
		if got := hex.EncodeToString(encoded); got != want {
			t.Errorf("encoded %s, want %s", got, want)
		}
	}
}

func TestAListIsCutJustPastItsLimit(t *testing.T) {
	for extra, want := range []int{1, 2} {
		items := [][]byte{make([]byte, maxListSize-5), make([]byte, 1+extra)}
		lists := encodeLists(items)
		if back := must(parseList(slices.Concat(lists...))); len(lists) != want || !slices.EqualFunc(back, items, bytes.Equal) {
			t.Errorf("%d lists, want %d", len(lists), want)
		}
	}
}

func FuzzControlMessages(f *testing.F) {
	f.Add(hello{answer: true}.encode())
	f.Add([]byte("\x00\x01a\x00\x02bc"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := parseHello(b); err == nil && !bytes.HasPrefix(b[1:], h.encode()[1:]) {
			t.Error("the hello changed")
		}
		if e, err := parseEpochs(b); err == nil && !bytes.HasPrefix(b, e.encode()) {
			t.Error("the epochs changed")
		}
		if items, err := parseList(b); err == nil && !bytes.Equal(b, slices.Concat(encodeLists(items)...)) {
			t.Error("the list changed")
		}
	})
}

func TestBadControlMessagesChangeNothing(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(2)
		hosts[0].awaitTalk(hosts[1], 3*time.Second)
		p := hosts[0].core.ports.all()[0]
		for kind := range kindRecords + 3 {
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
