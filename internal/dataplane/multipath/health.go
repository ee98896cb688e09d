package multipath

import (
	"time"

	"github.com/overlayd/overlayd/internal/base/holddown"
	"github.com/overlayd/overlayd/internal/dataplane/share"
)

const (
	// A path has failed when this many probes in a row go unanswered, after its frames did.
	probesToFail    = 2
	minProbeSpacing = 12 * time.Millisecond
	// standbyProbes is how often a path that carries nothing is checked while its tunnel is in use.
	standbyProbes = time.Second
	// outage is how long a failure must last to be more than a hiccup: to be
	// worth a metered path, to be told to routing, and to count as a flap.
	outage = 200 * time.Millisecond
	// A path that fails again within flapMemory is held back, for twice as long each time.
	flapMemory  = 20 * time.Second
	maxHoldBack = 8 * time.Second
)

var flapPolicy = holddown.Policy{Free: 1, First: time.Second, Max: maxHoldBack}

// health watches a path from end to end, so it also sees a relay that forwards nothing.
type health struct {
	// quiet is when the wait for an ack began.
	quiet     Time
	answered  Time
	lastProbe Time
	probes    int

	// linkDoubted is set while the path's first link is not usable.
	linkDoubted bool

	failed              bool
	failedAt, recovered Time
	flaps               holddown.Timer
}

func (h *health) sending(now Time, idle bool) {
	if idle && h.probes == 0 {
		h.quiet = now
	}
}

func (h *health) heard(now Time) {
	if h.failed && now-h.failedAt > outage {
		if h.failedAt-h.recovered >= flapMemory {
			h.flaps.ForgiveAll()
		}
		h.flaps.Fail(now, flapPolicy)
		h.recovered = now
	}
	h.quiet, h.answered, h.probes, h.failed = now, now, 0, false
}

func (h *health) down(now Time) bool { return h.failed && now-h.failedAt > outage }

// nextProbe is when the silence on a path calls for a probe. Its arrival also
// reveals the loss of the frames before it.
func (p *path) nextProbe() Time {
	h := &p.health
	switch {
	case h.failed:
		return h.lastProbe + min(max((h.lastProbe-h.failedAt)/8, 2*minProbeSpacing), standbyProbes)
	case h.probes > 0:
		return h.lastProbe + max(minProbeSpacing, (p.rtt()+4*p.delays.variation)*3/4)
	case p.flight.len() == 0:
		return Never
	}
	return h.quiet + p.rtt() + 4*p.delays.variation + max(lazyAck, 2*ackInterval(p.paceFlags())) + promptAck
}

// probed counts a probe sent into silence. Failure is judged by probes and not by
// the clock, so that a pause of this process is not taken for one of the path.
func (p *path) probed(now Time) {
	h := &p.health
	if !h.failed && h.probes >= probesToFail+int(20*p.congestion.Loss()) {
		h.failed, h.failedAt = true, now
	}
	h.probes++
}

// judge adds what has been seen from end to end to what the route says of the path.
func (p *path) judge(now Time, linkUsable bool) share.Rank {
	seen, h := share.Healthy, &p.health
	// The link's probes may notice a failure first. Once the path answers again, the link is only held back.
	if !linkUsable && !h.linkDoubted && !h.failed {
		h.failed, h.failedAt = true, now
	}
	h.linkDoubted = !linkUsable
	switch {
	case h.down(now):
		seen = share.Dead
	case now < h.flaps.Until() || h.linkDoubted:
		seen = share.HeldBack
	case h.failed:
		seen = share.Faltering
	}
	return max(seen, share.RankOf(p.cost, linkUsable || !h.failed))
}
