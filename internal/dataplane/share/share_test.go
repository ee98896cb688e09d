package share

import (
	"fmt"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

// Links below 10 are usable, those below 20 are suspect, and the rest are gone.
func links(id overlay.LinkID) (exists, usable bool) { return id < 20, id < 10 }

func next(link overlay.LinkID, share float64, cost routing.Cost) routing.NextHop {
	return routing.NextHop{Link: link, Share: share, Cost: cost}
}

func path(link overlay.LinkID, share float64, length int) routing.Path {
	hops := make([]routing.Hop, length)
	hops[0].Link = link
	return routing.Path{Hops: hops, Share: share}
}

func route(paths []routing.Path, hops ...routing.NextHop) routing.Route {
	return routing.Route{Paths: paths, Next: hops}
}

func carrying(choices []Choice) string {
	var words []string
	for _, c := range choices {
		if c.Share > 0 {
			words = append(words, fmt.Sprintf("%d:%.2g", c.Link, c.Share))
		}
	}
	return strings.Join(words, " ")
}

func TestWhatCarriesTraffic(t *testing.T) {
	const metered, suspect = routing.MeteredCost, routing.SuspectCost
	for name, c := range map[string]struct {
		route         routing.Route
		source, relay string
	}{
		"nothing":            {route(nil, next(20, 1, 1)), "", ""},
		"by share":           {route(nil, next(1, .75, 1), next(2, .25, 1), next(3, 0, 1)), "1:0.75 2:0.25", "1:0.75 2:0.25"},
		"at most four":       {route(nil, next(1, .2, 1), next(2, .2, 1), next(3, .2, 1), next(20, .2, 1), next(5, .2, 1)), "1:0.33 2:0.33 3:0.33", "1:0.33 2:0.33 3:0.33"},
		"first standby":      {route(nil, next(10, 1, 1), next(2, 0, 1), next(3, 0, 1)), "2:1", "2:1"},
		"metered waits":      {route(nil, next(1, .5, metered), next(2, .5, 1)), "2:1", "1:0.5 2:0.5"},
		"suspect comes last": {route(nil, next(1, 1, suspect), next(2, 0, metered)), "2:1", "1:1"},
		"all suspect":        {route(nil, next(10, .25, 1), next(11, .75, 1)), "10:1", "10:0.25 11:0.75"},
		"paths and hops":     {route([]routing.Path{path(1, .5, 2), path(2, .5, 2)}, next(3, 1, 1)), "1:0.5 2:0.5", "3:1"},
		"paths gone":         {route([]routing.Path{path(20, 1, 2)}, next(3, 1, 1)), "3:1", "3:1"},
		"detour":             {route([]routing.Path{path(10, .5, 2), path(1, .5, 9), path(2, 0, 8)}, next(11, 1, 1)), "1:1", "2:1"},
		"too long":           {route([]routing.Path{path(1, 1, overlay.MaxPathHops+2), path(2, 0, overlay.MaxPathHops+1)}), "2:1", ""},
	} {
		source := AtSource(nil, &c.route, links)
		Divide(source)
		if got := carrying(source); got != c.source {
			t.Errorf("%s: a source uses %q, want %q", name, got, c.source)
		}
		if got := carrying(AtRelay(nil, &c.route, links, 8, false)); got != c.relay {
			t.Errorf("%s: a relay uses %q, want %q", name, got, c.relay)
		}
	}
}

func TestANamedSuspectLinkComesBeforeTheRoutes(t *testing.T) {
	r := route(nil, next(10, 1, 1))
	if got := AtRelay(nil, &r, links, 8, true); len(got) > 0 {
		t.Errorf("got %q", carrying(got))
	}
}

func TestPickCoversTheSharesAndNothingElse(t *testing.T) {
	choices := []Choice{{Link: 0}, {Link: 1, Share: .25}, {Link: 2, Share: .75}, {Link: 3}}
	var counts [4]int
	for label := range 257 { // one past the end, as rounding might give
		counts[Pick(choices, float64(label)/256).Link]++
	}
	if counts != [4]int{0, 64, 193, 0} {
		t.Errorf("got %v", counts)
	}
}

func TestNothingIsAllocated(t *testing.T) {
	r := route([]routing.Path{path(1, 1, 2)}, next(1, .5, 1), next(2, .5, 1))
	if n := testing.AllocsPerRun(10, func() {
		var buf [routing.MaxPaths]Choice
		Divide(AtSource(buf[:], &r, links))
		Pick(AtRelay(buf[:], &r, links, 8, false), .5)
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
