//go:build linux

package scenario

import (
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/results"
)

var (
	rivalsRate    = results.Metric{Name: "rate of the rivals together", Unit: "Mbit/s"}
	lostDatagrams = results.Metric{Name: "datagrams lost", Unit: "%"}
)

// movingWarmUp leaves out slow start, and the queue that it builds.
const movingWarmUp = 4 * time.Second

// connectLinks is connect, after which the weather starts afresh: every system of a round then meets the same.
func (t *trial) connectLinks(links []link) network {
	paths := make([]lab.Path, len(links))
	for i, l := range links {
		l.There.Trace, l.Back.Trace = t.traces[l.trace].down, t.traces[l.trace].up
		if l.trace != "" && l.There.Trace == nil {
			t.Fatalf("needs the trace %s, which was not read", l.trace)
		}
		paths[i].Wire = l.Wire
	}
	n := t.connect(paths...)
	for i, l := range links {
		if !l.Veth {
			n.FarLegs[i].RestartWeather(t.seed*uint64(len(links)) + uint64(i))
		}
	}
	return n
}

func bulk(t *trial, n network) { t.sendBesidePing(n, lab.Load{}) }

func bulkBBR(t *trial, n network) { t.sendBesidePing(n, lab.Load{Congestion: "bbr"}) }

func stream(t *trial, n network) {
	got := t.sendBesidePing(n, lab.Load{Datagram: 1200, Bitrate: 15})
	t.record(lostDatagrams, 100*got.Loss(movingWarmUp))
}

func againstRivals(t *trial, n network) {
	rivals := lab.Load{From: n.A, FromAddr: n.FarLegs[0].A.Addr(), To: n.B, Flows: 2, Duration: movingWarmUp + t.duration}.Start()
	bulk(t, n)
	t.record(rivalsRate, rivals.Wait().Rate(movingWarmUp))
}

// sendBesidePing records the rate of a load, and how a 10 Hz ping fares beside it, both from the end of the warm-up.
func (t *trial) sendBesidePing(n network, load lab.Load) lab.Throughput {
	var got lab.Throughput
	var pings lab.Pings
	shares := n.Shares(func() {
		transfer := n.start(load, movingWarmUp+t.duration)
		time.Sleep(movingWarmUp)
		pings = n.A.Ping(n.Addr(n.B), int(t.duration/(100*ms)), "-i", "0.1")
		got = transfer.Wait()
	})
	t.noteTransfer(got, shares)
	t.record(rate, got.Rate(movingWarmUp))
	if len(pings.RTTs) > 0 {
		t.record(results.LoadedPing, milliseconds(pings.RTT(0.95)))
	}
	t.record(lostPings, float64(pings.Lost))
	return got
}

// noteCounts notes what each overlayd dropped and repaired, which tells its own losses from the link's.
func (t *trial) noteCounts(n network) {
	if n.Mesh == nil {
		return
	}
	for _, node := range n.Mesh.Nodes {
		status := node.Status()
		var repaired, failovers uint64
		for _, tunnel := range status.Tunnels {
			repaired, failovers = repaired+tunnel.Repaired, failovers+tunnel.Failovers
		}
		if repaired+failovers > 0 || len(status.Drops) > 0 {
			t.Logf("%s failed over %d times, repaired %d and dropped %v", status.Name, failovers, repaired, status.Drops)
		}
	}
}
