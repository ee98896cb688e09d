package multipath

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/testkit/weather"
	"github.com/overlayd/overlayd/overlay"
)

var (
	wifi      = weather.Link{Rate: 40 * mbit, Delay: 3 * ms, Buffer: 300e3, Slot: 8 * ms}
	jittery   = weather.Link{Rate: 25 * mbit, Delay: 20 * ms, Buffer: 300e3, Jitter: 30 * ms}
	satellite = weather.Link{Rate: 40 * mbit, Delay: 18 * ms, Buffer: 600e3, Jitter: 12 * ms, Period: 5 * time.Second, Stall: 100 * ms, Step: 8 * ms}
)

func withRate(link weather.Link, rate float64) weather.Link {
	link.Rate = rate * mbit
	return link
}

// A plain flow on the same link stands for a tunnel that only encrypts.
func TestOneMovingLinkGivesWhatItGivesAPlainFlow(t *testing.T) {
	broadband := weather.Link{Rate: 40 * mbit, Delay: 12 * ms, Buffer: 250e3}
	for name, c := range map[string]*cable{
		"bursts":    bothWays(wifi),
		"jitter":    bothWays(jittery),
		"cellular":  bothWays(weather.Link{Delay: 30 * ms, Buffer: 750e3, Trace: weather.RandomTrace(12*mbit, 1)}),
		"stalls":    uneven(satellite, withRate(satellite, 6)),
		"rerouted":  bothWays(weather.Link{Rate: 25 * mbit, Delay: 10 * ms, Buffer: 350e3, Period: 8 * time.Second, Step: 40 * ms}),
		"shallow":   bothWays(weather.Link{Rate: 40 * mbit, Delay: 20 * ms, Buffer: 20e3}),
		"policed":   bothWays(weather.Link{Rate: 25 * mbit, Delay: 15 * ms, Buffer: 50e3, Policed: true}),
		"thin back": uneven(broadband, withRate(broadband, 0.4)),
		"slow":      bothWays(weather.Link{Rate: 0.5 * mbit, Delay: 150 * ms, Buffer: 60e3}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			alone := newWorld(t, Auto, 1, uneven(c.there.Link, c.back.Link))
			rival := alone.rival(alone.cables[0])
			alone.run(4 * time.Second)
			plain := alone.rates(16*time.Second, rival)[0]

			w := newWorld(t, Auto, 1, c)
			flow := w.bulk()
			w.run(4 * time.Second)
			ping := w.echo()
			rate := w.rates(16*time.Second, flow)[0]
			t.Logf("%.2f Mbit/s against %.2f, ping %v", rate, plain, ping.slow())
			if rate < 0.92*plain || flow.early > 0 || ping.wrong() > 0 {
				t.Errorf("%.2f Mbit/s where a plain flow gets %.2f, %d packets out of order, %d pings lost", rate, plain, flow.early, ping.wrong())
			}
		})
	}
}

func TestAPingPassesATransferOverADeepBuffer(t *testing.T) {
	deep := wifi
	deep.Buffer = bytesIn(40, time.Second)
	w := newWorld(t, Auto, 1, bothWays(deep))
	w.bulk()
	w.run(3 * time.Second)
	ping := w.echo()
	if w.run(12 * time.Second); ping.slow() > 100*ms {
		t.Errorf("one ping in twenty took %v", ping.slow())
	}
}

func TestJitterIsNeitherFailureNorLoss(t *testing.T) {
	for name, link := range map[string]weather.Link{"bursts": wifi, "jitter": jittery} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, Auto, 1, bothWays(link), wire(10, 200*ms, 0))
			video := w.stream(overlay.Standard, 1228, 1300*time.Microsecond)
			w.run(15 * time.Second)
			needless := w.far.drops[drop.Duplicate].Load()
			if video.wrong() > 0 || w.sender.Failovers() > 0 || needless > 0 {
				t.Errorf("%d packets lost, %d failovers, %d needless repairs", video.wrong(), w.sender.Failovers(), needless)
			}
		})
	}
}

func TestAFadeCostsOnlyThatPathsShare(t *testing.T) {
	fading := weather.Link{Rate: 20 * mbit, Delay: 5 * ms, Buffer: 200e3, Slot: 6 * ms, Period: 4 * time.Second, Fade: 600 * ms}
	w := newWorld(t, Auto, 1, bothWays(fading), wire(10, 60*ms, 0))
	flow := w.bulk()
	w.run(4 * time.Second)
	const capacity = 20*0.85 + 10
	if rate := w.rates(16*time.Second, flow)[0]; rate < 0.85*capacity || flow.early > 0 {
		t.Errorf("%.1f Mbit/s of %.1f, with %d packets out of order", rate, capacity, flow.early)
	}
}

func TestAPathThatIsHeldBackAddsToATransferButCarriesNoCall(t *testing.T) {
	quick, steady := wire(20, 10*ms, 0), wire(10, 60*ms, 0)
	w := newWorld(t, Auto, 1, quick, steady)
	flow := w.bulk()
	w.run(2 * time.Second)
	quick.doubted = true
	w.run(2 * time.Second)
	call := w.ping(overlay.Interactive)
	rate := w.rates(5*time.Second, flow)[0]
	if quickest := min(call.delays[0], call.slow()); rate < 25 || quickest < 30*ms {
		t.Errorf("%.1f Mbit/s of 30, and a call's packet took %v where the steady path takes 30 ms", rate, quickest)
	}
}

func TestACoarseClockStillFillsThePath(t *testing.T) {
	const tick = 15625 * time.Microsecond
	for name, ticks := range map[string][2]Time{"sender": {tick, 0}, "receiver": {0, tick}, "both": {tick, tick}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, Auto, 1, wire(50, 10*ms, 0))
			w.tick, w.far.tick = ticks[0], ticks[1]
			flow := w.bulk()
			w.run(2 * time.Second)
			if rate := w.rates(5*time.Second, flow)[0]; rate < 45 {
				t.Errorf("%.1f Mbit/s of 50", rate)
			}
		})
	}
}

func TestAcksAreThinnedOnlyForAThinWayBack(t *testing.T) {
	there := weather.Link{Rate: 40 * mbit, Delay: 12 * ms, Buffer: 250e3}
	for _, back := range []float64{0.4, 40} {
		w := newWorld(t, Auto, 1, uneven(there, withRate(there, back)))
		flow := w.bulk()
		w.run(5 * time.Second)
		before, ping := w.far.drops[drop.Superseded].Load(), w.echo()
		rate := w.rates(10*time.Second, flow)[0]
		thinned := float64(w.far.drops[drop.Superseded].Load()-before) / float64(flow.delivered/2)
		if rate < 30 || ping.slow() > 150*ms || (thinned > 0.05) != (back < 1) {
			t.Errorf("with %v Mbit/s back: %.1f Mbit/s of 40, a ping of %v, and %.2f of the acks left out", back, rate, ping.slow(), thinned)
		}
	}
}

func TestAcksCostLittleAtAnyRate(t *testing.T) {
	for _, c := range []struct {
		rate  float64
		rtt   Time
		share float64
	}{{1, 300 * ms, 0.04}, {10, 80 * ms, 0.008}, {50, 25 * ms, 0.006}, {200, 2 * ms, 0.006}} {
		over := wire(c.rate, c.rtt, 0)
		w := newWorld(t, Auto, 1, over)
		w.bulk()
		w.run(3 * time.Second)
		if share := float64(over.ackBytes) / float64(over.bytes); share > c.share {
			t.Errorf("at %v Mbit/s and %v, acks are %.4f of the bytes sent; want at most %v", c.rate, c.rtt, share, c.share)
		}
	}
}

func TestADownloadAndAnUploadDoNotStarveEachOther(t *testing.T) {
	up := weather.Link{Rate: 5 * mbit, Delay: 15 * ms, Buffer: 300e3}
	w := newWorld(t, Auto, 1, uneven(up, withRate(up, 40)))
	upload, download := w.bulk(), w.download()
	w.run(4 * time.Second)
	// The download's acks take up to 2 Mbit/s of the way up.
	if rates := w.rates(10*time.Second, upload, download); rates[0] < 2.5 || rates[1] < 35 {
		t.Errorf("%.1f Mbit/s up of 5, and %.1f down of 40", rates[0], rates[1])
	}
}

func TestAFirstWindowFarTooLargeForThePathIsCutShort(t *testing.T) {
	w := newWorld(t, Auto, 1, bothWays(weather.Link{Rate: 0.25 * mbit, Delay: 150 * ms, Buffer: 30e3}))
	send := w.source(Traffic{Stream: true}, packet.MTU, func(payload) {})
	for seq := range uint64(256) {
		send(payload{seq: seq})
	}
	// Left whole, the queue would last 12 s, and maxWait has not yet passed.
	if w.run(4 * time.Second); w.sender.queued > 50 {
		t.Errorf("%d packets still wait, on a path that carries 21 a second", w.sender.queued)
	}
}
