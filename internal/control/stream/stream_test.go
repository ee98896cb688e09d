package stream

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/trust/ledger"
)

func TestGoldenBytes(t *testing.T) {
	for want, encoded := range map[string][]byte{
		"01ab" + strings.Repeat("00", 511): Hello{Answer: true, Summary: ledger.Summary{0xab << 56}}.Encode(),
		"00000000000000010000000000000002": Epochs{Sender: 1, Receiver: 2}.Encode(),
		"0001610002" + "6263":              EncodeLists([][]byte{[]byte("a"), []byte("bc")})[0],
	} {
		if got := hex.EncodeToString(encoded); got != want {
			t.Errorf("encoded %s, want %s", got, want)
		}
	}
}

func TestAListIsCutJustPastItsLimit(t *testing.T) {
	for extra, want := range []int{1, 2} {
		items := [][]byte{make([]byte, maxListSize-5), make([]byte, 1+extra)}
		lists := EncodeLists(items)
		if back, err := ParseList(slices.Concat(lists...)); err != nil || len(lists) != want || !slices.EqualFunc(back, items, bytes.Equal) {
			t.Errorf("%d lists, want %d", len(lists), want)
		}
	}
}

func FuzzControlMessages(f *testing.F) {
	f.Add(Hello{Answer: true}.Encode())
	f.Add([]byte("\x00\x01a\x00\x02bc"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := ParseHello(b); err == nil && !bytes.HasPrefix(b[1:], h.Encode()[1:]) {
			t.Error("the hello changed")
		}
		if e, err := ParseEpochs(b); err == nil && !bytes.HasPrefix(b, e.Encode()) {
			t.Error("the epochs changed")
		}
		if items, err := ParseList(b); err == nil && !bytes.Equal(b, slices.Concat(EncodeLists(items)...)) {
			t.Error("the list changed")
		}
	})
}
