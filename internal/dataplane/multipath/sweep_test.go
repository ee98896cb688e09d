package multipath

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/internal/testkit/weather"
)

var (
	sweepSize = flag.Int("sweep", 8, "random networks with weather to send a flow over")
	sweepSeed = flag.Uint64("sweep-seed", 0, "the seed of the first of them")
)

const sweepWarmUp, sweepRun = 5 * time.Second, 15 * time.Second

// randomLink draws a link's rate and delay, and then one of the kinds of weather.
func randomLink(r *rand.Rand) (c *cable, about string) {
	between := func(low, high float64) float64 { return low * math.Pow(high/low, r.Float64()) }
	millis := func(low, high float64) Time { return Time(between(low, high) * float64(ms)).Round(ms / 10) }
	rate := between(2, 100)
	link := weather.Link{Rate: rate * mbit, Delay: millis(2, 60), Buffer: max(bytesIn(rate, millis(20, 500)), 30e3)}
	if r.IntN(3) == 0 {
		link.Loss = between(0.0005, 0.01)
	}
	thin := 1.0
	switch r.IntN(9) {
	case 0:
		about = "steady"
	case 1:
		link.Slot = millis(2, 12)
		about = fmt.Sprint("slots of ", link.Slot)
	case 2:
		link.Jitter = millis(5, 40)
		about = fmt.Sprint("jitter of ", link.Jitter)
	case 3:
		link.Trace, thin, about = weather.RandomTrace(link.Rate, r.Uint64()), 2, "cellular"
	case 4:
		link.Jitter, link.Period, link.Stall, link.Step, thin = millis(5, 15), millis(4000, 15000), millis(50, 200), millis(3, 15), 6
		about = fmt.Sprintf("a stall of %v in %v", link.Stall, link.Period)
	case 5:
		link.Slot, link.Period, link.Fade = millis(2, 8), millis(3000, 10000), millis(100, 800)
		about = fmt.Sprintf("a fade of %v in %v", link.Fade, link.Period)
	case 6:
		link.Period, link.Step = millis(4000, 10000), millis(10, 50)
		about = fmt.Sprintf("a step of %v in %v", link.Step, link.Period)
	case 7:
		link.Buffer, link.Policed = max(bytesIn(rate, millis(2, 20)), 15e3), r.IntN(2) == 0
		about = fmt.Sprint("shallow, policed ", link.Policed)
	case 8:
		thin = min(between(10, 100), rate*4)
		about = fmt.Sprintf("%.0f times thinner back", thin)
	}
	back := link
	if back.Rate /= thin; link.Trace != nil {
		back.Trace = weather.RandomTrace(back.Rate, r.Uint64())
	}
	return uneven(link, back), fmt.Sprintf("%.1f Mbit/s, %v, %d kB, %.2f%% loss, %s", rate, 2*link.Delay, link.Buffer/1000, 100*link.Loss, about)
}

func randomNetwork(seed uint64) (cables []*cable, about string) {
	r, words := rand.New(rand.NewPCG(seed, 3)), map[*cable]string{}
	for range 1 + seed%3 {
		c, text := randomLink(r)
		cables, words[c] = append(cables, c), text
	}
	slices.SortFunc(cables, func(a, b *cable) int { return int(a.there.Delay - b.there.Delay) })
	for _, c := range cables {
		about += " [" + words[c] + "]"
	}
	return cables, about
}

// outcome is how one flow fared on a network.
type outcome struct {
	// share is of the capacity of all paths, and gain is against plain CUBIC on the path that suits it best.
	share, gain float64
	// falseFailovers are those on networks that never lose a path, and needless the repairs per thousand packets that arrived twice.
	falseFailovers, needless float64
}

func sweepOne(t *testing.T, seed uint64) outcome {
	cables, about := randomNetwork(seed)
	w := newWorld(t, Auto, seed, cables...)
	flow := w.bulk()
	w.run(sweepWarmUp)
	ping, from, doubled := w.echo(), w.now, w.far.drops[drop.Duplicate].Load()
	rate := w.rates(sweepRun, flow)[0]

	capacity, plain := 0.0, 0.0
	for _, c := range cables {
		capacity += c.there.Capacity(from, w.now) / mbit
		alone := newWorld(t, Auto, seed, uneven(c.there.Link, c.back.Link))
		rival := alone.rival(alone.cables[0])
		alone.run(sweepWarmUp)
		plain = max(plain, alone.rates(sweepRun, rival)[0])
	}
	o := outcome{share: rate / capacity, gain: rate / plain}
	o.needless = 1000 * float64(w.far.drops[drop.Duplicate].Load()-doubled) / float64(max(flow.delivered, 1))
	if !slices.ContainsFunc(cables, func(c *cable) bool { return c.there.Fade > 0 }) {
		o.falseFailovers = float64(w.sender.Failovers())
	}
	t.Logf("share %.3f, %.2f of plain, ping %v, %.0f false failovers, %.1f‰ needless;%s", o.share, o.gain, ping.slow(), o.falseFailovers, o.needless, about)
	return o
}

// "make sweep" runs this over 500 networks.
func TestSweep(t *testing.T) {
	outcomes := make([]outcome, *sweepSize)
	t.Run("seed", func(t *testing.T) {
		for i := range outcomes {
			seed := *sweepSeed + uint64(i)
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				outcomes[i] = sweepOne(t, seed)
			})
		}
	})
	var table strings.Builder
	row := func(name string, of func(outcome) float64) []float64 {
		var values []float64
		for _, o := range outcomes {
			values = append(values, of(o))
		}
		slices.Sort(values)
		at := func(percent int) float64 { return values[(len(values)-1)*percent/100] }
		fmt.Fprintf(&table, "\n%-20s least %.3f, 5%% %.3f, 25%% %.3f, median %.3f, 95%% %.3f, most %.3f", name, at(0), at(5), at(25), at(50), at(95), at(100))
		return values
	}
	shares := row("share of capacity", func(o outcome) float64 { return o.share })
	gains := row("against plain CUBIC", func(o outcome) float64 { return o.gain })
	row("false failovers", func(o outcome) float64 { return o.falseFailovers })
	row("needless repairs, ‰", func(o outcome) float64 { return o.needless })
	t.Log(table.String())
	if shares[len(shares)/2] < 0.9 || gains[len(gains)/20] < 0.9 {
		t.Error("want a median of 0.9 of capacity, and 0.9 of plain CUBIC's rate on 19 networks of 20")
	}
}
