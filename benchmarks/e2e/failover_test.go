//go:build linux

package e2e

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// awaitBusiest waits until most of the traffic is on a path.
func (p pair) awaitBusiest(t *testing.T, path int, limit time.Duration) time.Duration {
	t.Helper()
	return p.Await(limit, "the traffic to move", func() bool { return p.Busiest() == path })
}

// largePing starts a ping that outweighs the probes on a cable.
func (p pair) largePing() *lab.Pinger {
	return p.a.StartPing(p.b.IPv4, "-s", "1000", "-i", "0.05", "-l", "1")
}

func TestPreferredLinkDiesAndRecovers(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", direct(0, 4*ms), lab.Path{Wire: lab.Wire{RTT: 20 * ms}, Interface: "wlan0"})
	for _, link := range p.a.Status().Links {
		if wireless := link.Interface == "wlan0"; wireless != (link.Medium == "wireless") || wireless && link.RTT < 20 {
			t.Errorf("link = %+v", link)
		}
	}
	ping := p.largePing()
	p.awaitBusiest(t, 0, soon)
	p.FarLegs[0].Silence()
	time.Sleep(3 * time.Second)
	p.FarLegs[0].Restore()
	t.Logf("back on the wire after %v", p.awaitBusiest(t, 0, 2*soon))
	expectRecovery(t, ping, briefPause)
}

func TestWanderingDelaysDoNotMoveAFlowAbout(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", direct(0, 20*ms), direct(0, 20*ms))
	p.largePing()
	// Each end chooses for itself, so only one direction is watched.
	onFirst := func() bool {
		first, second := p.FarLegs[0].A.Sent(), p.FarLegs[1].A.Sent()
		time.Sleep(time.Second)
		return p.FarLegs[0].A.Sent()-first > p.FarLegs[1].A.Sent()-second
	}
	changes, last := 0, onFirst()
	for second := range 15 { // the delays cross five times
		swing := time.Duration(3 * math.Sin(float64(second)) * float64(ms))
		p.FarLegs[0].Change(func(w *lab.Wire) { w.RTT = 20*ms + swing })
		p.FarLegs[1].Change(func(w *lab.Wire) { w.RTT = 20*ms - swing })
		if now := onFirst(); now != last {
			changes, last = changes+1, now
		}
	}
	if t.Logf("%d changes of path", changes); changes > 3 {
		t.Error("the flow follows every crossing")
	}
}

func TestHostsOnALANTalkOverIt(t *testing.T) {
	t.Parallel()
	l, mesh := newLab(t)
	relay, hosts := l.Host("relay"), l.Hosts("a", "b")
	lan := l.LAN("lan", "192.168.1.0/24")
	for _, h := range hosts {
		lan.Attach(lab.Port{Host: h}, lab.Wire{})
		l.Connect(h, relay, lab.Wire{RTT: 60 * ms})
	}
	mesh.Add(relay).Add(hosts...)
	a, b := mesh.Nodes[1], mesh.Nodes[2]
	t.Logf("over the LAN after %v", l.Await(soon, "a round trip that only the LAN allows", func() bool {
		pings := a.Ping(b.IPv4, 5, "-i", "0.05")
		return pings.Lost == 0 && pings.RTT(1) < 60*ms
	}))
}

func TestRelayThatForwardsNothingIsAvoided(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", relayed(0, 8*ms), relayed(0, 30*ms))
	ping := p.largePing()
	// A link checks a frame's header alone, so with their bodies spoilt no frame gets through,
	// though the link sees no loss.
	p.FarLegs[p.Busiest()].Intercept(func(_ lab.Direction, packet []byte) [][]byte {
		if isExpressFrame(packet) {
			packet = flipped(packet, len(packet)-1)
		}
		return [][]byte{packet}
	})
	expectRecovery(t, ping, soon)
}

func TestMeteredLinkWaitsUntilTheOtherFails(t *testing.T) {
	t.Parallel()
	// The metered link is the quicker, and the other is full.
	p := newPair(t, "", direct(5, 30*ms), lab.Path{Wire: lab.Wire{Rate: 50, RTT: 10 * ms}, Interface: "wwan0"})
	transfer := p.load(4 * time.Second).Start()
	// A stall of the lab is a real outage, which the metered link rightly covers. So a typical half second is judged.
	var spent []uint64
	for range 8 {
		before := p.FarLegs[1].Bytes()
		time.Sleep(500 * ms)
		spent = append(spent, p.FarLegs[1].Bytes()-before)
	}
	got := transfer.Wait()
	t.Logf("%v; the metered link carried %d bytes in each half second", got, spent)
	if slices.Sort(spent); spent[len(spent)/2] > 4e3 || got.Rate(time.Second) == 0 {
		t.Error("want only keep-alives there, beside a transfer that flows")
	}
	ping := startPing(p.a, p.b)
	p.FarLegs[0].Silence()
	expectRecovery(t, ping, briefPause)
}

func TestDuplicateLosesNothingAndDeliversOnce(t *testing.T) {
	t.Parallel()
	for name, path := range map[string]func(float64, time.Duration) lab.Path{"direct": direct, "relayed": relayed} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "--multipath duplicate", path(0, 8*ms), path(0, 20*ms))
			ping := p.largePing()
			p.Await(soon, "both paths to carry the pings", func() bool {
				return math.Abs(p.Shares(func() { time.Sleep(time.Second) })[0]-0.5) < 0.1
			})
			p.FarLegs[0].Silence()
			if pings := expectRecovery(t, ping, briefPause); pings.Lost > 0 || pings.Duplicates > 0 {
				t.Errorf("%d lost and %d duplicates", pings.Lost, pings.Duplicates)
			}
		})
	}
}

func TestLinkThatWorksOneWayIsNotUsed(t *testing.T) {
	t.Parallel()
	for name, way := range map[string]lab.Direction{"out": lab.AToB, "back": lab.BToA} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "", direct(0, 4*ms), relayed(0, 20*ms))
			ping := startPing(p.a, p.b)
			p.FarLegs[0].Change(func(w *lab.Wire) { w.Silent = way })
			expectRecovery(t, ping, briefPause)
			p.a.AwaitStatus(soon, "no link to b", func(s lab.Status) bool { return len(linksTo(s, "b")) == 0 })
			p.b.AwaitStatus(soon, "no link to a", func(s lab.Status) bool { return len(linksTo(s, "a")) == 0 })

			// Nor does it come up when it has been one-way from the start.
			p.b.Daemon.Kill()
			p.b.Up()
			awaitTalk(t, p.a, p.b)
			if pings := p.a.Ping(p.b.IPv4, 30, "-i", "0.05"); pings.Lost > 0 || len(linksTo(p.b.Status(), "a")) > 0 {
				t.Errorf("%d pings lost, with links %+v", pings.Lost, p.b.Status().Links)
			}
		})
	}
}

func TestJitterIsNotAFailure(t *testing.T) {
	t.Parallel()
	p := newPair(t, "", lab.Path{Wire: lab.Wire{RTT: 4 * ms, Jitter: 80 * ms}})
	if pings := p.a.Ping(p.b.IPv4, 100, "-i", "0.04"); pings.Lost > 0 {
		t.Errorf("%d of %d pings lost", pings.Lost, pings.Sent)
	}
}
