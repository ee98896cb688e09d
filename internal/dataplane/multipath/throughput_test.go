package multipath

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/overlay"
)

var networks = flag.Int("networks", 4, "random networks to bond over")

func TestOneFlowFillsItsPathsInOrder(t *testing.T) {
	shallow := wire(40, 20*ms, 0)
	shallow.there.Buffer = bytesIn(40, 3*ms)
	jittery := wire(30, 20*ms, 0)
	jittery.there.Late = 0.3
	for name, c := range map[string]struct {
		mode   Mode
		cables []*cable
		want   float64
	}{
		"clean":          {Auto, []*cable{wire(30, 20*ms, 0)}, 29},
		"slow":           {Auto, []*cable{wire(1, 60*ms, 0)}, 0.75}, // the pings take 0.15,
		"lossy":          {Auto, []*cable{wire(40, 40*ms, 0.01)}, 37},
		"very lossy":     {Auto, []*cable{wire(20, 20*ms, 0.05)}, 16},
		"shallow buffer": {Auto, []*cable{shallow}, 34},
		"reordering":     {Auto, []*cable{jittery}, 26},
		"bonded":         {Auto, []*cable{wire(20, 10*ms, 0), wire(20, 30*ms, 0)}, 38},
		"unlike":         {Auto, []*cable{wire(5, 2*ms, 0), wire(30, 80*ms, 0.01)}, 31},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, c.mode, 1, c.cables...)
			flow := w.bulk()
			w.run(3 * time.Second)
			ping := w.ping(overlay.Standard)
			rate := w.rates(12*time.Second, flow)[0]
			t.Logf("%.1f Mbit/s, %d cuts, worst ping %v, %d repairs", rate, flow.cuts, ping.worst, w.sender.Repaired())
			if rate < c.want || flow.early > 0 {
				t.Errorf("%.1f Mbit/s with %d packets out of order; want %.1f and none", rate, flow.early, c.want)
			}
			if c.cables[0].there.Loss == 0 && c.want > 5 && ping.worst > c.cables[0].there.Delay+50*ms {
				t.Errorf("a ping beside it took %v", ping.worst)
			}
		})
	}
}

func TestHeavyRandomLossDoesNotCloseTheWindow(t *testing.T) {
	for _, loss := range []float64{0.08, 0.1, 0.12} {
		for seed := range uint64(6) {
			w := newWorld(t, Auto, seed, wire(16, 40*ms, loss))
			video := w.stream(overlay.Standard, 1228, ms)
			w.run(5 * time.Second)
			before := len(video.delays)
			if w.run(5 * time.Second); len(video.delays)-before < 4900 {
				t.Errorf("with %v loss and seed %d, %d of 5,000 packets arrived", loss, seed, len(video.delays)-before)
			}
		}
	}
}

func TestCongestionReachesTheSender(t *testing.T) {
	w := newWorld(t, Auto, 1, wire(10, 20*ms, 0))
	flow := w.bulk()
	w.run(20 * time.Second)
	if w.drops[drop.Congestion].Load() < 2 || flow.window > 200 {
		t.Errorf("after %d drops the sender's window is %.0f packets, on a path that holds 17 and a backlog of 130", w.drops[drop.Congestion].Load(), flow.window)
	}
}

func TestSingleUsesOnePath(t *testing.T) {
	first, second := wire(10, 10*ms, 0), wire(10, 12*ms, 0)
	w := newWorld(t, Single, 1, first, second)
	if rate := w.rates(3*time.Second, w.bulk())[0]; rate < 9 || second.bytes > 1000 {
		t.Errorf("%.1f Mbit/s, with %d bytes on the second path", rate, second.bytes)
	}
}

func TestFlowsSpreadByShareAndAreTreatedAlike(t *testing.T) {
	cables := []*cable{wire(10, 10*ms, 0), wire(10, 14*ms, 0), wire(10, 18*ms, 0)}
	for _, c := range cables {
		c.share = 1.0 / 3
	}
	w := newWorld(t, Auto, 1, cables...)
	var flows []*cubic
	for range 12 {
		flows = append(flows, w.bulk())
	}
	w.run(2 * time.Second)
	if rates := w.rates(4*time.Second, flows...); slices.Min(rates) < 2 {
		t.Errorf("twelve flows share 30 Mbit/s as %.1f", rates)
	}
}

func TestASharedBottleneckIsSharedFairly(t *testing.T) {
	for _, buffer := range []Time{5 * ms, 10 * ms, 15 * ms, 40 * ms, 150 * ms} {
		for paths := 1; paths <= 2; paths++ {
			t.Run(fmt.Sprint(buffer, paths), func(t *testing.T) {
				first, second := wire(15, 20*ms, 0), wire(15, 28*ms, 0)
				first.there.Buffer, second.there = bytesIn(15, buffer), first.there
				w := newWorld(t, Auto, 1, []*cable{first, second}[:paths]...)
				ours := w.bulk()
				w.run(time.Second)
				alone := w.rates(3*time.Second, ours)[0]
				rates := w.rates(25*time.Second, ours, w.rival(first))
				t.Logf("alone %.1f, together %.1f", alone, rates)
				if alone < 14 || rates[1] < 5 || rates[0] < 3 {
					t.Errorf("of 15 Mbit/s the tunnel gets %.1f alone, and %.1f against a rival's %.1f", alone, rates[0], rates[1])
				}
			})
		}
	}
}

func TestAFlowLeavesALoadedPathForAnIdleOne(t *testing.T) {
	busy, idle := wire(10, 10*ms, 0), wire(20, 40*ms, 0)
	w := newWorld(t, Auto, 1, busy, idle)
	w.rival(busy)
	w.run(time.Second)
	flow := w.bulk()
	w.run(2 * time.Second)
	if rate := w.rates(10*time.Second, flow)[0]; rate < 19 {
		t.Errorf("%.1f Mbit/s, where the idle path alone gives 20", rate)
	}
}

func TestBondingNeverLosesToTheBestPath(t *testing.T) {
	for seed := range uint64(*networks) {
		r := rand.New(rand.NewPCG(seed, 2))
		var cables []*cable
		best, sum, about := 0.0, 0.0, ""
		for range 2 + r.IntN(2) {
			rate, rtt, loss := 5+45*r.Float64(), Time(2+r.IntN(79))*ms, 0.02*r.Float64()
			cables = append(cables, wire(rate, rtt, loss))
			best, sum, about = max(best, rate), sum+rate, about+fmt.Sprintf(" %.0f/%v/%.1f%%", rate, rtt, 100*loss)
		}
		slices.SortFunc(cables, func(a, b *cable) int { return int(a.there.Delay - b.there.Delay) })
		w := newWorld(t, Auto, seed, cables...)
		flow := w.bulk()
		w.run(2 * time.Second)
		rate := w.rates(6*time.Second, flow)[0]
		t.Logf("seed %d:%s: %.2f of the sum", seed, about, rate/sum)
		if rate < 0.95*best || rate < 0.7*sum || flow.early > 0 {
			t.Errorf("seed %d:%s: %.1f Mbit/s, %d out of order", seed, about, rate, flow.early)
		}
	}
}
