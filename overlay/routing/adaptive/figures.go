package adaptive

import (
	"cmp"
	"math"
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/nsa"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	kindFigures = nsa.Kind + 1 + iota
	kindAnt
	kindEcho
)

const (
	// maxFigures bounds the links in one report, and maxReportSize its bytes.
	maxFigures    = 512
	maxReportSize = 128 + 24*maxFigures
	maxUse        = 100
	maxCapacity   = 1e14

	// A link is busy from either of these loads, until it falls to half. Only busy
	// links are reported, so an idle mesh has nothing to say.
	busyLoad = 200_000
	busyUse  = 0.02

	signedAs = "figures 1"
)

// report is what one node last said of its busy links.
type report struct {
	origin overlay.NodeID
	// boot ties the report to one life of its origin, within which seq rises.
	boot   uint32
	seq    uint64
	links  []figure // sorted by link
	signed wire.Signed
}

type figure struct {
	link overlay.LinkID
	condition
}

func (r *report) find(link overlay.LinkID) (condition, bool) {
	at, ok := slices.BinarySearchFunc(r.links, link, func(f figure, id overlay.LinkID) int { return cmp.Compare(f.link, id) })
	if !ok {
		return condition{}, false
	}
	return r.links[at].condition, true
}

// busy reports whether a link belongs in the report after this one.
func (r *report) busy(link routing.Link) bool {
	load := link.Load
	if _, listed := r.find(link.ID); listed {
		load *= 2
	}
	return load >= busyLoad || (link.Capacity > 0 && load >= busyUse*link.Capacity)
}

// outdatedBy reports whether a link has changed enough for others to hear of it.
func (r *report) outdatedBy(link routing.Link) bool {
	told, listed := r.find(link.ID)
	if busy := r.busy(link); !busy || !listed {
		return busy != listed
	}
	now := conditionOf(link)
	useStep := 0.1
	if max(told.use, now.use) > kneeUse-0.1 {
		useStep = deadBand / 4
	}
	return math.Abs(told.use-now.use) > useStep ||
		apart(told.capacity, now.capacity, 0.2, 0) ||
		apart(float64(told.delay), float64(now.delay), 0.05, 200) ||
		apart(float64(told.queue), float64(now.queue), 0.5, calmQueue)
}

func apart(a, b, fraction, least float64) bool {
	return math.Abs(a-b) > max(least, fraction*min(a, b))
}

// next returns the signed report that follows this one.
func (r *report) next(links []routing.Link, keys routing.Keys) report {
	next := report{origin: r.origin, boot: r.boot, seq: r.seq + 1}
	for _, link := range links {
		if r.busy(link) && len(next.links) < maxFigures {
			next.links = append(next.links, figure{link.ID, conditionOf(link)})
		}
	}
	var w wire.Writer
	w.Node(next.origin)
	w.Uint(uint64(next.boot))
	w.Uint(next.seq)
	w.Count(len(next.links))
	for _, f := range next.links {
		w.Link(f.link)
		w.Uint(uint64(f.delay))
		w.Uint(thousandths(f.loss))
		w.Uint(uint64(f.queue))
		w.Uint(thousandths(f.use))
		w.Uint(uint64(f.capacity))
	}
	next.signed = wire.Sign(keys, signedAs, w)
	return next
}

func thousandths(v float64) uint64 { return uint64(math.Round(1000 * max(v, 0))) }

func readThousandths(r *wire.Reader, limit uint64) float64 { return float64(r.Uint(1000*limit)) / 1000 }

// readReport reads a report without checking its signature.
func readReport(message *wire.Reader) report {
	signed := message.Signed(maxReportSize)
	r := wire.NewReader(signed.Fields())
	rep := report{origin: r.Node(), boot: r.Uint32(), seq: r.Uint(math.MaxUint64), signed: signed}
	rep.links = make([]figure, r.Count(maxFigures))
	for k := range rep.links {
		f := &rep.links[k]
		f.link, f.delay = r.Link(), routing.Cost(r.Uint(uint64(linkmap.MaxBaseCost)))
		f.loss, f.queue = readThousandths(r, 1), routing.Cost(r.Uint(uint64(linkmap.MaxBaseCost)))
		f.use, f.capacity = readThousandths(r, maxUse), float64(r.Uint(maxCapacity))
		if f.delay == 0 || (k > 0 && f.link <= rep.links[k-1].link) {
			r.Fail()
		}
	}
	if r.Close() != nil {
		message.Fail()
	}
	return rep
}
