package memnet

import (
	"cmp"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

const defaultQueue = 50 * time.Millisecond

// Wire is what happens to the packets that leave a port. The zero value is perfect.
type Wire struct {
	// Delay is one way. Each packet gets up to Jitter more, so it may be overtaken.
	Delay, Jitter time.Duration
	// Loss and Duplication are chances for each packet.
	Loss, Duplication float64
	// Rate is in bit/s, with zero for no limit. Queue is the longest wait for it: 50 ms unless set.
	Rate  float64
	Queue time.Duration
	// Weather comes before the delay and the chances above, and its time counts from when the port
	// was plugged in. A Rate above takes the place of its bottleneck.
	Weather weather.Link
	// MaxPacket, unless zero, is the largest IP packet that is not silently dropped.
	MaxPacket int
	// Silent drops everything, and NoUDP all but TCP. TCP is only ever delayed or held up.
	Silent, NoUDP bool
}

// link is the weather and the rate as one, for a packet that finds room if those ahead of it fit in Queue.
func (w *Wire) link(size int) weather.Link {
	link := w.Weather
	if w.Rate > 0 {
		link.Rate, link.Trace, link.Policed = w.Rate, nil, false
		link.Buffer = int(w.Rate/8*cmp.Or(w.Queue, defaultQueue).Seconds()) + size
	}
	return link
}

// arrivals returns when each copy of an IP packet of some size arrives, if any does.
func (p *Port) arrivals(size int) []time.Time {
	w, chance := &p.wire, p.host.network.rand
	if w.Silent || w.NoUDP || size > p.info.MTU || w.MaxPacket != 0 && size > w.MaxPacket {
		return nil
	}
	leaves, passed := p.pass(w.link(size), size)
	if !passed {
		return nil
	}
	var times []time.Time
	for _, comes := range []bool{chance.Float64() >= w.Loss, chance.Float64() < w.Duplication} {
		if comes {
			times = append(times, leaves.Add(w.Delay+time.Duration(chance.Float64()*float64(w.Jitter))))
		}
	}
	return times
}

// streamArrival returns when some bytes of TCP arrive. They share the packets' queue, and wait where a packet would be lost.
func (p *Port) streamArrival(size int) time.Time {
	link := p.wire.link(size)
	link.Stall = max(link.Stall, link.Fade)
	link.Buffer, link.Policed, link.Loss, link.Fade = 0, false, 0, 0
	leaves, _ := p.pass(link, size)
	return leaves.Add(p.wire.Delay)
}

func (p *Port) pass(link weather.Link, size int) (time.Time, bool) {
	p.channel.Link = link
	at, passed := p.channel.Send(time.Since(p.plugged), size)
	return p.plugged.Add(at), passed
}
