package membership

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

func TestASpareLinkGetsMoreGraceEachTimeThatItReturns(t *testing.T) {
	var p Pruner
	now, spare := time.Unix(1, 0), []overlay.NodeID{2}
	p.Advance(now, spare)
	now = now.Add(grace - 1)
	p.Advance(now, nil) // It was needed again, so its wait starts afresh.
	for want := grace; want <= 4*maxGrace; want *= 2 {
		due, again := p.Advance(now, spare)
		if len(due) > 0 || again != min(want, maxGrace) {
			t.Fatalf("%v are due, or it waits %v and not %v", due, again, min(want, maxGrace))
		}
		now = now.Add(again)
		if due, again = p.Advance(now, spare); len(due) != 1 || again != 0 {
			t.Fatalf("after its grace, %v are due", due)
		}
	}
	if _, again := p.Advance(now.Add(5*maxGrace), spare); again != grace {
		t.Errorf("long after, it waits %v", again)
	}
}
