//go:build linux

package scenario

import (
	"math/rand/v2"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/results"
)

var (
	rate       = results.Rate
	packetRate = results.Metric{Name: "packets", Unit: "thousand/s"}
	roundTrip  = results.Metric{Name: "round trip", Unit: "ms"}
	addedDelay = results.Metric{Name: "delay added to a ping", Unit: "ms"}
	pause      = results.Metric{Name: "pause", Unit: "ms"}
	lostPings  = results.Metric{Name: "lost", Unit: "pings"}
	answered   = results.Metric{Name: "pings answered", Unit: "%"}
	peakMemory = results.Metric{Name: "peak memory", Unit: "MB"}
	idleMemory = results.Metric{Name: "memory", Unit: "MB"}
	ownMemory  = results.Metric{Name: "memory, less the program's pages", Unit: "MB"}
	idleBytes  = results.Metric{Name: "traffic", Unit: "MB/day"}
	idleCPU    = results.Metric{Name: "CPU", Unit: "s/day"}
)

// warmUp returns how much of the start of a transfer does not count. Where only the CPU limits it,
// wireguard-go takes some seconds to grow its heap, and runs at half speed until then.
func (n network) warmUp() time.Duration {
	if n.B.Neighbours()[0].Wire.Rate == 0 {
		return 5 * time.Second
	}
	return time.Second
}

// start sends a load from A to B.
func (n network) start(load lab.Load, duration time.Duration) *lab.Transfer {
	load.From, load.FromAddr, load.To, load.Wrapper, load.Duration = n.A, n.Addr(n.A), n.B, n.Wrapper, duration
	return load.Start()
}

// send returns the Mbit/s of a load that runs for the trial's duration.
func (t *trial) send(n network, load lab.Load) float64 {
	var got lab.Throughput
	shares := n.Shares(func() { got = n.start(load, n.warmUp()+t.duration).Wait() })
	t.noteTransfer(got, shares)
	return got.Rate(n.warmUp())
}

func (t *trial) noteTransfer(got lab.Throughput, shares []float64) {
	if len(shares) > 1 {
		t.Logf("%v; shares of the paths %.2f", got, shares)
	} else {
		t.Logf("%v", got)
	}
}

// throughput measures the rate of a load over the paths, and the most memory that any daemon needed.
func throughput(load lab.Load, paths ...lab.Path) func(*trial) {
	return func(t *trial) {
		n := t.connect(paths...)
		t.record(rate, t.send(n, load))
		var most uint64
		for _, daemon := range n.Daemons {
			most = max(most, daemon.Usage().PeakMemory)
		}
		t.record(peakMemory, float64(most)/1e6)
	}
}

func lonePing(t *trial) {
	const interval = 50 * time.Millisecond // long enough for every thread to go back to sleep
	n := t.connect(lab.Path{})
	pings := n.A.Ping(n.Addr(n.B), int(t.duration/interval), "-i", "0.05", "-l", "1")
	if len(pings.RTTs) == 0 {
		t.Fatalf("no ping was answered")
	}
	t.record(roundTrip, milliseconds(pings.RTT(0.5)))
}

func smallPackets(t *trial) {
	const size = 64
	t.record(packetRate, t.send(t.connect(lab.Path{}), lab.Load{Datagram: size})*1e3/8/size)
}

// outage silences the far leg of the path in use, under a 100 Hz ping.
func outage(paths ...lab.Path) func(*trial) {
	return func(t *trial) {
		n := t.connect(paths...)
		ping := n.A.StartPing(n.Addr(n.B))
		inUse := n.Busiest()
		n.FarLegs[inUse].Silence()
		t.Logf("silenced the path of %v", paths[inUse])
		if ping.Resumes(t.duration) {
			time.Sleep(2 * time.Second) // in case it falters again
		} else {
			t.Logf("it had not recovered when the trial ended")
		}
		pings := ping.Stop()
		t.record(pause, milliseconds(pings.LongestPause))
		t.record(lostPings, float64(pings.Lost))
	}
}

// bond measures one flow, and what it does to a ping beside it.
func bond(paths ...lab.Path) func(*trial) {
	return func(t *trial) {
		n := t.connect(paths...)
		idle := n.A.Ping(n.Addr(n.B), 20).RTT(0.5)
		ping := n.A.StartPing(n.Addr(n.B), "-i", "0.1")
		t.record(rate, t.send(n, lab.Load{}))
		t.record(addedDelay, milliseconds(ping.Stop().RTT(0.95)-idle))
	}
}

// detour measures pings, and then one flow.
func detour(paths ...lab.Path) func(*trial) {
	return func(t *trial) {
		n := t.connect(paths...)
		pings := n.A.Ping(n.Addr(n.B), 500)
		t.record(rate, t.send(n, lab.Load{}))
		t.record(answered, 100*pings.Delivered())
	}
}

func smallMTU(t *trial) {
	const before, recovery = 2 * time.Second, 10 * time.Second
	n := t.connect(lab.Path{Wire: lab.Wire{Rate: 50, RTT: 10 * ms}})
	transfer := n.start(lab.Load{}, before+recovery+t.duration)
	time.Sleep(before)
	n.FarLegs[0].Change(func(w *lab.Wire) { w.MaxPacket = 1240 })
	got := transfer.Wait()
	t.Logf("%v", got)
	t.record(rate, got.Rate(before+recovery))
}

func noUDP(t *trial) {
	n, connected := t.deploy(t.newLab().Paths(lab.Path{Wire: lab.Wire{Rate: 50, RTT: 10 * ms, BlockUDP: true}}))
	if !connected {
		t.Logf("no link")
		t.record(rate, 0)
		return
	}
	t.record(rate, t.send(n, lab.Load{}))
}

func idle(t *trial) {
	n := t.connectSite(t.newLab().Star(5, lab.Wire{}))
	t.rest(30*time.Second, n.FarLegs, []*lab.Process{n.Daemons[n.B]})
}

// rest records the mean costs of some idle daemons, which have a cable each.
func (t *trial) rest(settle time.Duration, cables []*lab.Cable, daemons []*lab.Process) {
	type costs struct{ bytes, memory, own, cpu float64 }
	mean := func() (c costs) {
		count := float64(len(daemons))
		for i, daemon := range daemons {
			usage := daemon.Usage()
			c.bytes += float64(cables[i].Bytes()) / count
			c.memory += float64(usage.Memory) / count
			c.own += float64(usage.OwnMemory) / count
			c.cpu += usage.CPU.Seconds() / count
		}
		return c
	}
	time.Sleep(settle) // for the work of starting to end
	before := mean()
	time.Sleep(t.duration)
	after := mean()

	perDay := float64(24*time.Hour) / float64(t.duration)
	t.record(idleBytes, (after.bytes-before.bytes)/1e6*perDay)
	t.record(idleMemory, after.memory/1e6)
	t.record(ownMemory, after.own/1e6)
	t.record(idleCPU, (after.cpu-before.cpu)*perDay)
}

var (
	ofBest          = results.Metric{Name: "against the best path", Unit: "%"}
	ofSum           = results.Metric{Name: "against the paths' sum", Unit: "%"}
	ofBestFromStart = results.Metric{Name: "against the best path, from the start", Unit: "%"}
)

const (
	sweepMethod = "Each round is a random network of two or three paths, each direct or relayed, with 5 to 100 Mbit/s, " +
		"2 to 80 ms and 0 to 2% loss, all drawn evenly. One flow's payload, after 6 s for CUBIC to grow, is compared with the " +
		"most that the best path could carry (its shaped rate, less headers and loss), and with the sum of the shaped rates, " +
		"of which headers take a ninth. The third figure includes the first 6 s."
	sweepWarmUp = 6 * time.Second
	// payloadShare is the TCP payload of a full frame, over its size on Ethernet.
	payloadShare = 1308.0 / 1472
)

// randomPaths returns the network of a seed.
func randomPaths(seed uint64) []lab.Path {
	random := rand.New(rand.NewPCG(seed, 0))
	between := func(least, most int) int { return least + random.IntN(most-least+1) }
	paths := make([]lab.Path, between(2, 3))
	for i := range paths {
		paths[i].Rate = float64(between(5, 100))
		paths[i].RTT = time.Duration(between(2, 80)) * ms
		paths[i].Loss = float64(between(0, 20)) / 1000
		paths[i].Relayed = between(0, 1) == 1
	}
	return paths
}

func sweep(t *trial) {
	paths := randomPaths(t.seed)
	var best, sum float64
	for _, path := range paths {
		best, sum = max(best, path.Rate*payloadShare*(1-path.Loss)), sum+path.Rate
	}
	got := t.connect(paths...).start(lab.Load{}, sweepWarmUp+t.duration).Wait()
	t.Logf("seed %d, over %q: %v", t.seed, paths, got)
	t.record(ofBest, 100*got.Rate(sweepWarmUp)/best)
	t.record(ofSum, 100*got.Rate(sweepWarmUp)/sum)
	t.record(ofBestFromStart, 100*got.Rate(0)/best)
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(ms) }
