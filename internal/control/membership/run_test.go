package membership

import (
	"reflect"
	"testing"
	"time"
)

func TestARunTravelsInTheRecord(t *testing.T) {
	run := Run{Boot: 1, Uptime: 2 * time.Millisecond}.WithOther(3)
	const golden = "\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00\x03"
	if got := run.encode(); string(got) != golden {
		t.Errorf("got %x", got)
	}
	for boot := range uint64(MaxOthers) {
		run = run.WithOther(10 + boot)
	}
	got, _, err := newTestDirectory(2, Profile{}, 1).Merge(newTestDirectory(1, Profile{Run: run}, 1).Own().Notice())
	if err != nil || !reflect.DeepEqual(got.Run, run) || got.Run.Answers(3) || !got.Run.Answers(10) {
		t.Errorf("got %+v, %v; want %+v", got.Run, err, run)
	}
	if new(Run).read(append(run.encode(), make([]byte, 8)...)) {
		t.Error("one rival too many was read")
	}
}
