package topology

import (
	"strings"
	"testing"

	"github.com/overlayd/overlayd/overlay"
)

func TestRecipes(t *testing.T) {
	for spec, want := range map[string][2]int{"line:5": {5, 4}, "grid:4x3": {12, 17}, "random:20": {20, 32}, "field:4,wired=4": {4, 4}} {
		g, _, err := Open(spec, 1)
		if err != nil || [2]int{len(g.Nodes), len(g.Links)} != want {
			t.Errorf("%s: %+v, %v", spec, g, err)
		}
	}
	for _, spec := range []string{"line:1", "line:5001", "grid:5", "grid:100x100", "field:9,wired=10", "field:9,move=soon", "field:9,fly", "field:400,wired=1"} {
		if _, _, err := Open(spec, 1); err == nil || !strings.Contains(err.Error(), spec) {
			t.Errorf("%s: %v", spec, err)
		}
	}
}

func TestMovingRadiosStayWithinReachOfTheBackbone(t *testing.T) {
	const spec = "field:40,leaves,move=60s,speed=10"
	g, events, err := Open(spec, 7)
	if err != nil || len(events) < 50 {
		t.Fatalf("%d events, %v", len(events), err)
	}
	_, again, _ := Open(spec, 7)
	expectEqual(t, again, events)
	for i, e := range events {
		link := &g.Links[e.Link]
		if link.Absent != (e.Action == RestoreLink) || link.Medium != overlay.Wireless {
			t.Fatalf("%+v befalls %+v", e, link)
		}
		link.Absent = !link.Absent
		if i+1 < len(events) && events[i+1].At == e.At {
			continue
		}
		linked := map[overlay.NodeID]bool{}
		for _, l := range g.Links {
			if !l.Absent && !g.Node(l.A).Leaf {
				linked[l.A], linked[l.B] = true, true
			}
		}
		expectEqual(t, len(linked), len(g.Nodes))
	}
}

// Whole recipes are too slow to fuzz, as each is generated.
func FuzzFieldOption(f *testing.F) {
	for _, option := range []string{"wired=3", "speed=NaN", "move=60s", "leaves"} {
		f.Add(option)
	}
	f.Fuzz(func(t *testing.T, option string) {
		field := Field{Nodes: 10}
		if field.set(option) == nil && !(field.Wired <= field.Nodes && field.Speed <= maxSpeed && field.Move >= 0 && field.Move <= MaxEventTime) {
			t.Errorf("%q gave %+v", option, field)
		}
	})
}
