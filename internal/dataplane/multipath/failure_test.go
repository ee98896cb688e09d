package multipath

import (
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

func TestASilentPathIsLeftAndReturnedTo(t *testing.T) {
	near, far := wire(50, 4*ms, 0), wire(50, 20*ms, 0)
	w := newWorld(t, Auto, 1, near, far)
	ping := w.ping(overlay.Standard)
	w.run(time.Second)
	near.silent = true
	w.run(5 * time.Second)
	if failed := w.sender.Demand(w.now, 2).Failed; len(failed) != 1 || failed[0].Hops[0].Link != 1 {
		t.Errorf("routing is told that %v failed", failed)
	}
	near.silent = false
	w.run(3 * time.Second)
	if ping.pause > 100*ms || ping.wrong() > 0 {
		t.Errorf("the pause was %v, and %d pings were lost or doubled", ping.pause, ping.wrong())
	}
	if paths := w.sender.Paths(w.now, 0); paths[0].Share != 1 || !paths[0].Up {
		t.Errorf("traffic has not returned: %+v", paths)
	}
}

func TestABulkFlowDoesNotNoticeAFailure(t *testing.T) {
	near, far := wire(10, 10*ms, 0), wire(10, 30*ms, 0)
	w := newWorld(t, Auto, 1, near, far)
	flow := w.bulk()
	w.run(2 * time.Second)
	near.silent = true
	if rate := w.rates(2*time.Second, flow)[0]; rate < 9 || flow.early > 0 || w.drops[drop.Unrepaired].Load() > 0 {
		t.Errorf("%.1f Mbit/s, %d out of order, drops %v", rate, flow.early, w.drops.Snapshot())
	}
}

func TestAFlappingPathIsHeldBack(t *testing.T) {
	near, far := wire(50, 4*ms, 0), wire(50, 20*ms, 0)
	w := newWorld(t, Auto, 1, near, far)
	w.ping(overlay.Standard)
	for range 4 {
		w.run(time.Second)
		near.silent = true
		w.run(time.Second)
		near.silent = false
	}
	w.run(1500 * ms)
	if share := w.sender.Paths(w.now, 0)[0].Share; share != 0 {
		t.Errorf("the flapping path carries %.2f", share)
	}
	w.run(maxHoldBack)
	if share := w.sender.Paths(w.now, 0)[0].Share; share != 1 {
		t.Errorf("once steady it carries %.2f", share)
	}
}

func TestTheOnlyPathIsUsedThroughAnOutage(t *testing.T) {
	only := wire(10, 20*ms, 0)
	w := newWorld(t, Auto, 1, only)
	flow := w.bulk()
	for _, outage := range []Time{300 * ms, 8 * time.Second} {
		w.run(time.Second)
		only.silent = true
		w.run(outage)
		only.silent = false
		w.run(3 * time.Second)
		if rate := w.rates(2*time.Second, flow)[0]; rate < 9 {
			t.Errorf("%.1f Mbit/s after an outage of %v", rate, outage)
		}
	}
}

func TestDuplicatesArriveOnceAndWithoutAPause(t *testing.T) {
	for _, c := range []struct {
		mode  Mode
		class overlay.Class
	}{{Duplicate, overlay.Standard}, {Auto, overlay.Critical}} {
		near, far := wire(50, 4*ms, 0), wire(50, 20*ms, 0)
		w := newWorld(t, c.mode, 1, near, far)
		ping := w.ping(c.class)
		w.run(time.Second)
		near.silent = true
		w.run(2 * time.Second)
		if ping.worst > 11*ms || ping.wrong() > 0 {
			t.Errorf("%+v: the slowest ping took %v, and %d were lost or doubled", c, ping.worst, ping.wrong())
		}
	}
}

func TestAMeteredPathWaitsForTheOtherToFail(t *testing.T) {
	free, paid := wire(5, 30*ms, 0), wire(50, 10*ms, 0)
	paid.cost = routing.MeteredCost
	w := newWorld(t, Auto, 1, free, paid)
	flow := w.bulk()
	w.run(3 * time.Second)
	if paid.bytes > 0 {
		t.Errorf("the metered path carried %d bytes", paid.bytes)
	}
	free.silent = true
	w.run(time.Second)
	if rate := w.rates(time.Second, flow)[0]; rate < 5 {
		t.Errorf("%.1f Mbit/s on the metered path", rate)
	}
}

func TestRepairHasABudget(t *testing.T) {
	w := newWorld(t, Auto, 1, wire(100, 10*ms, 0.4))
	send := w.source(Traffic{}, 100, func(payload) {})
	const packets = 10000
	for seq := range uint64(packets) {
		send(payload{seq: seq})
		w.run(2 * ms)
	}
	if repaired := float64(w.sender.Repaired()); repaired > packets*repairShare+maxRepairBudget || repaired < packets*repairShare/2 {
		t.Errorf("%.0f repairs for %d packets", repaired, packets)
	}
}

func TestPacketsWaitForARouteButNotForEver(t *testing.T) {
	w := newWorld(t, Auto, 1, wire(100, 10*ms, 0))
	arrived := 0
	send := w.source(Traffic{Stream: true}, 100, func(payload) { arrived++ })
	for _, c := range []struct {
		wait Time
		want int
	}{{time.Second, maxStalled}, {maxWait + time.Second, 0}} {
		arrived = 0
		w.sender.SetRoute(w.now, routing.Route{}, nil)
		w.advanceSender()
		for seq := range uint64(maxStalled + 1) {
			send(payload{seq: seq})
		}
		w.run(c.wait)
		w.route()
		w.advanceSender()
		w.run(time.Second)
		if arrived != c.want {
			t.Errorf("after %v without a route, %d packets arrived; want %d", c.wait, arrived, c.want)
		}
	}
}

func TestAnIdleTunnelFallsSilent(t *testing.T) {
	dead := wire(10, 10*ms, 0)
	dead.silent = true
	w := newWorld(t, Auto, 1, wire(10, 10*ms, 0), dead)
	w.source(Traffic{}, 100, func(payload) {})(payload{})
	w.run(10 * time.Second)
	if len(w.events.all) > 0 || len(w.sender.flows) > 0 {
		t.Errorf("%d timers and %d flows are left", len(w.events.all), len(w.sender.flows))
	}
}
