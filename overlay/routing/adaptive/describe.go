package adaptive

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
)

// maxDescribed bounds the paths that Describe details.
const maxDescribed = 16

func (p *protocol) Describe(name func(overlay.NodeID) string) []routing.Fact {
	busy := 0
	for i := range linkmap.Index(p.links.Len()) {
		if h := p.figures.current(i); h != nil {
			busy += len(h.links)
		}
	}
	var paths []routing.Fact
	for _, d := range p.byAge {
		for _, way := range d.paths {
			if (way.failed || way.measured.known(d.wantedAt)) && len(paths) < maxDescribed {
				paths = append(paths, describePath(d, way, name))
			}
		}
	}
	return append(append(p.router.Describe(name),
		routing.Fact{Name: "active destinations", Value: strconv.Itoa(len(p.byAge))},
		routing.Fact{Name: "busy links in the map", Value: strconv.Itoa(busy)},
	), paths...)
}

func describePath(d *destination, way *path, name func(overlay.NodeID) string) routing.Fact {
	names := make([]string, len(way.hops))
	for k, hop := range way.hops {
		names[k] = name(hop.To)
	}
	fact := routing.Fact{Name: fmt.Sprintf("path %s on link %d", strings.Join(names, " > "), way.hops[0].Link)}
	switch t := way.measured; {
	case way.failed:
		fact.Value = "delivers nothing; to be tried again"
	case t.roundTrip == 0:
		fact.Value = "no ant has returned yet"
	default:
		fact.Value = fmt.Sprintf("ants take %.1f ms, %.0f%% lost; %.2f Mbit/s of its share delivered",
			1000*t.roundTrip.Seconds(), 100*t.loss, d.rate(d.wantedAt)*way.share*t.delivered()/1e6)
	}
	return fact
}
