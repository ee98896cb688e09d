package sourceroute

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

// hop has one link of each cost, numbered from 1 at its near end and from 11 at its far end.
func hop(to overlay.NodeID, costs ...routing.Cost) Hop {
	var links []Link
	for i, cost := range costs {
		links = append(links, Link{Out: overlay.LinkID(1 + i), Back: overlay.LinkID(11 + i), Cost: uint32(cost)})
	}
	return NewHop(to, links)
}

func TestThenCutsOutCircles(t *testing.T) {
	start := Route{From: 1, Hops: []Hop{hop(2, 1), hop(3, 1)}}
	if got := fmt.Sprint(start.Then(hop(4, 1), hop(2, 1), hop(5, 1)).Nodes(), start.Nodes()); got != "[1 2 5] [1 2 3]" {
		t.Errorf("the new source route and the old are %s", got)
	}
}

func TestReverseUsesTheFarEndsIDs(t *testing.T) {
	there := Route{From: 1, Hops: []Hop{hop(2, 5, 6), hop(3, 7)}}
	want := []routing.Hop{{Link: 11, To: 2}, {Link: 12, To: 1}}
	if got := Paths(there.Reverse())[1].Hops; !reflect.DeepEqual(got, want) || !reflect.DeepEqual(there.Reverse().Reverse(), there) {
		t.Errorf("the second way back is %v, want %v", got, want)
	}
}

func TestReadRefusesCirclesAndOverlongRoutes(t *testing.T) {
	accepts := func(t Route) bool {
		var w wire.Writer
		t.Write(&w)
		r := wire.NewReader(w)
		Read(r)
		return r.Close() == nil
	}
	long := Route{From: 1}
	for i := range overlay.NodeID(MaxHops + 1) {
		long.Hops = append(long.Hops, hop(2+i, 1))
	}
	if !accepts(long.Before(MaxHops)) || accepts(long) || accepts(long.Before(3).With(2, hop(1, 1))) {
		t.Error("want only the source route of MaxHops to be accepted")
	}
}

func TestPathsShareOnlyAmongEquals(t *testing.T) {
	direct := func(costs ...routing.Cost) Route { return Route{From: 1, Hops: []Hop{hop(2, costs...)}} }
	for want, path := range map[string]Route{
		"[0.5 0.5 0]":           direct(200, 100, 110),
		"[1]":                   direct(100, routing.MeteredCost, routing.SuspectCost),
		"[0.5 0.5]":             direct(routing.SuspectCost, routing.SuspectCost),
		"[0.25 0.25 0.25 0.25]": direct(1, 1, 1, 1, 1),
	} {
		var shares []float64
		for _, path := range Paths(path) {
			shares = append(shares, path.Share)
		}
		if got := fmt.Sprint(shares); got != want {
			t.Errorf("shares of %+v are %s, want %s", path, got, want)
		}
	}
}

func TestMessagesKeepToOneLinkUntilItIsSuspect(t *testing.T) {
	ls := NewLinks()
	for _, c := range []struct {
		link    routing.Link
		control overlay.LinkID
		moved   bool
	}{
		{routing.Link{ID: 1, Peer: 2, RTT: 1e7}, 1, true},
		{routing.Link{ID: 2, Peer: 2}, 1, false},
		{routing.Link{ID: 1, Peer: 2, Suspect: true}, 2, true},
	} {
		moved := ls.Set(c.link)
		ls.Send(2, nil)
		if got := ls.Flush()[0].Link; got != c.control || moved != c.moved {
			t.Errorf("after %+v, messages take link %d (moved: %v)", c.link, got, moved)
		}
	}
}
