package multipath

import "time"

// delays is a path's round trip, without the time for which the far end held its acks.
type delays struct {
	latest, smoothed, variation Time
}

func (d *delays) known() bool { return d.latest > 0 }

func (d *delays) add(rtt Time) {
	rtt = max(rtt, time.Microsecond)
	if !d.known() {
		d.smoothed, d.variation = rtt, rtt/4
	}
	d.latest = rtt
	d.variation += ((d.smoothed - rtt).Abs() - d.variation) / 8
	d.smoothed += (rtt - d.smoothed) / 8
}
