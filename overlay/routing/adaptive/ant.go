package adaptive

import (
	"time"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/nsa"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	// Ants leave once in antInterval, for a destination that is offered at least antRate bit/s.
	// A node with many destinations spaces them further, by antSpacing for each.
	antInterval, maxAntInterval = time.Second - routing.DemandInterval/2, 8 * time.Second
	antSpacing                  = 200 * time.Millisecond
	antRate                     = 50_000
	// antPatience is how long an echo may take beyond twice the path's round trip.
	antPatience = 750 * time.Millisecond
	// measurementLife is how long a measurement counts.
	measurementLife = 10 * time.Second
	// antLossWeight is that of one ant in the average, so the loss of one alone is within lossNoise.
	antLossWeight = 0.1
	lossNoise     = 0.15

	maxAntLinks = overlay.MaxPathHops + 1
)

// ant walks a path in band, so it meets the same queues and losses as frames, and returns as an echo.
type ant struct {
	to overlay.NodeID
	id uint32
	// fits is the least share of its load that any link so far has room for.
	fits float64
	// ahead and back are stacks of links, by their ids at the nodes that will send on them.
	ahead, back []overlay.LinkID
}

// measurement is what the ants have found on one path.
type measurement struct {
	// awaited is the id of the ant that left at sentAt, or zero once it is back.
	awaited   uint32
	sentAt    routing.Time
	roundTrip time.Duration
	// loss is the share of ants that did not return, and fits is as in ant.
	loss, fits float64
}

func (t *measurement) known(now routing.Time) bool {
	return t.sentAt != 0 && now < t.sentAt+measurementLife
}

// delivered is the share of the path's traffic that arrives, as far as ants can tell.
func (t *measurement) delivered() float64 { return min(t.fits, 1-max(0, t.loss-lossNoise)) }

// price is the path's cost as measured, which can show what no link's own figures do.
func (t *measurement) price(now routing.Time) float64 {
	if !t.known(now) {
		return 0
	}
	return float64(routing.Link{RTT: t.roundTrip, Loss: 1 - t.delivered()}.Cost())
}

// sendAnts sends one along the quickest path, and along each other that has a share.
func (p *protocol) sendAnts(now routing.Time, d *destination) {
	if now < d.antsAt || d.rate(now) < antRate {
		return
	}
	d.antsAt = now + min(max(antInterval, antSpacing*time.Duration(len(p.byAge))), maxAntInterval)
	for k, way := range d.paths {
		t := &way.measured
		if (k > 0 && way.share == 0) || way.tier != ordinary {
			continue
		}
		if !t.known(now) {
			*t = measurement{fits: 1}
		}
		if t.awaited != 0 {
			if now < t.sentAt+antPatience+4*time.Duration(way.delay+way.queue)*time.Microsecond {
				continue
			}
			t.loss += antLossWeight * (1 - t.loss)
		}
		t.awaited, t.sentAt = p.config.Rand.Uint32()|1, max(now, 1)
		a := ant{to: d.id, id: t.awaited, fits: 1, ahead: make([]overlay.LinkID, len(way.hops))}
		for k, hop := range way.hops {
			a.ahead[len(way.hops)-1-k] = hop.Link
		}
		p.forward(kindAnt, a)
	}
}

func (p *protocol) receiveAnt(now routing.Time, link overlay.LinkID, kind uint64, r *wire.Reader) error {
	a := ant{to: r.Node(), id: r.Uint32(), fits: readThousandths(r, 1)}
	a.ahead = readLinks(r, maxAntLinks-1)
	a.back = readLinks(r, maxAntLinks-1-len(a.ahead))
	if err := r.Close(); err != nil {
		return err
	}
	relays := !p.links.Leaf(linkmap.Self)
	switch {
	case kind == kindEcho && len(a.back) == 0:
		p.echoed(now, a)
	case kind == kindEcho && relays:
		p.forward(kindEcho, a)
	case kind == kindAnt && len(a.ahead) == 0 && a.to == p.config.Self:
		a.back = append(a.back, link)
		p.forward(kindEcho, a)
	case kind == kindAnt && len(a.ahead) > 0 && relays:
		a.back = append(a.back, link)
		p.forward(kindAnt, a)
	}
	return nil
}

// forward sends an ant on the next of its links ahead, or an echo on the next of its links back.
func (p *protocol) forward(kind uint64, a ant) {
	stack := &a.ahead
	if kind == kindEcho {
		stack = &a.back
	}
	link, up := p.links.Link((*stack)[len(*stack)-1])
	if !up {
		return
	}
	*stack = (*stack)[:len(*stack)-1]
	if use := conditionOf(link).use; kind == kindAnt && use > 1 {
		a.fits = min(a.fits, 1/use)
	}
	w := nsa.Begin(kind)
	w.Node(a.to)
	w.Uint(uint64(a.id))
	w.Uint(thousandths(a.fits))
	wire.WriteList(&w, a.ahead, (*wire.Writer).Link)
	wire.WriteList(&w, a.back, (*wire.Writer).Link)
	p.outbox = append(p.outbox, routing.Message{Link: link.ID, Data: w, InBand: true})
}

func (p *protocol) echoed(now routing.Time, a ant) {
	d := p.destinations[a.to]
	if d == nil || a.id == 0 {
		return
	}
	for _, way := range d.paths {
		if t := &way.measured; t.awaited == a.id {
			trip := now - t.sentAt
			if t.roundTrip != 0 {
				trip = (trip + t.roundTrip) / 2
			}
			t.awaited, t.roundTrip, t.fits = 0, trip, a.fits
			t.loss -= antLossWeight * t.loss
		}
	}
}

// readLinks leaves room for one more.
func readLinks(r *wire.Reader, limit int) []overlay.LinkID {
	count := r.Count(limit)
	links := make([]overlay.LinkID, count, count+1)
	for k := range links {
		links[k] = r.Link()
	}
	return links
}
