//go:build linux

// Package scenario defines the benchmarks: for each, a network, what is done to it, and what is measured.
//
// Every trial builds its network anew. Delays are round trips, and loss is in each direction. Rates are
// of the payload that iperf3 received, after a warm-up of one second, or five on unlimited cables,
// or four on links that move. TCP is CUBIC unless stated.
package scenario

import (
	"slices"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
)

// A Scenario is one benchmark.
type Scenario struct {
	Name, Method string
	Systems      []string // those that have something to show in it
	Rounds       int      // unless the user says otherwise
	Traces       []string // the recordings that it needs in [Options]

	duration time.Duration // of the measurement, unless the user says otherwise
	measure  func(*trial)
}

const ms = time.Millisecond

var (
	tunnels   = []string{system.Overlayd, system.WireGuard, system.Tailscale, system.Nebula, system.Yggdrasil}
	everyForm = []string{system.Overlayd, system.OverlaydQUIC, system.OverlaydRules, system.WireGuard, system.Tailscale, system.Nebula, system.Yggdrasil}
	routers   = []string{system.Overlayd, system.Nebula, system.Yggdrasil, system.Babel}

	lossyPath = lab.Path{Wire: lab.Wire{Rate: 100, RTT: 40 * ms, Loss: 0.01}}
)

func direct(rate float64, rtt time.Duration) lab.Path {
	return lab.Path{Wire: lab.Wire{Rate: rate, RTT: rtt}}
}

func relayed(rate float64, rtt time.Duration) lab.Path {
	return lab.Path{Wire: lab.Wire{Rate: rate, RTT: rtt}, Relayed: true}
}

// All lists the scenarios.
var All = slices.Concat(steady, moving)

var steady = []Scenario{{
	Name: "direct", Method: "One flow between two hosts on an unlimited cable.",
	Systems: everyForm, Rounds: 5, duration: 4 * time.Second,
	measure: throughput(lab.Load{}, lab.Path{}),
}, {
	Name: "direct8", Method: "Eight flows between two hosts on an unlimited cable.",
	Systems: tunnels, Rounds: 5, duration: 4 * time.Second,
	measure: throughput(lab.Load{Flows: 8}, lab.Path{}),
}, {
	Name: "relay", Method: "One flow through one relay, on unlimited cables.",
	Systems: tunnels, Rounds: 5, duration: 4 * time.Second,
	measure: throughput(lab.Load{}, lab.Path{Relayed: true}),
}, {
	Name: "ping", Method: "The median round trip of pings 50 ms apart, on an unlimited cable.",
	Systems: tunnels, Rounds: 5, duration: 3 * time.Second,
	measure: lonePing,
}, {
	Name: "packets", Method: "UDP packets with 64 bytes of payload that arrive, of a flood on an unlimited cable.",
	Systems: tunnels, Rounds: 5, duration: 3 * time.Second,
	measure: smallPackets,
}, {
	Name: "allocations", Method: allocationsMethod,
	Systems: []string{system.Overlayd}, Rounds: 1, duration: 5 * time.Second,
	measure: allocations,
}, {
	Name: "lossy", Method: "One flow over 100 Mbit/s with 40 ms and 1% loss.",
	Systems: tunnels, Rounds: 3, duration: 10 * time.Second,
	measure: throughput(lab.Load{}, lossyPath),
}, {
	Name: "lossy_bbr", Method: "One BBR flow over 100 Mbit/s with 40 ms and 1% loss.",
	Systems: tunnels, Rounds: 3, duration: 10 * time.Second,
	measure: throughput(lab.Load{Congestion: "bbr"}, lossyPath),
}, {
	Name: "failover", Method: "Wired 4 ms beside wireless 20 ms; the one in use goes silent under a 100 Hz ping.",
	Systems: routers, Rounds: 3, duration: time.Minute,
	measure: outage(direct(0, 4*ms), lab.Path{Wire: lab.Wire{RTT: 20 * ms}, Interface: "wlan0"}),
}, {
	Name: "reroute", Method: "Relays at 8 and 20 ms; the far leg in use goes silent under a 100 Hz ping.",
	Systems: routers, Rounds: 3, duration: time.Minute,
	measure: outage(relayed(0, 8*ms), relayed(0, 20*ms)),
}, {
	Name: "bond", Method: "One flow over 50 Mbit/s at 10 ms beside 50 at 30 ms, and the 95th percentile of a ping beside it.",
	Systems: []string{system.Overlayd, system.WireGuard, system.Nebula, system.Yggdrasil, system.Babel, system.MPTCP},
	Rounds:  3, duration: 10 * time.Second,
	measure: bond(direct(50, 10*ms), direct(50, 30*ms)),
}, {
	Name: "spread", Method: "Twelve flows over three relays of 20 Mbit/s, at 10, 14 and 18 ms.",
	Systems: routers, Rounds: 3, duration: 10 * time.Second,
	measure: throughput(lab.Load{Flows: 12}, relayed(20, 10*ms), relayed(20, 14*ms), relayed(20, 18*ms)),
}, {
	Name: "detour", Method: "500 pings and then one flow, over 5 ms with 30% loss beside a clean relay at 30 ms, both of 50 Mbit/s.",
	Systems: routers, Rounds: 3, duration: 10 * time.Second,
	measure: detour(lab.Path{Wire: lab.Wire{Rate: 50, RTT: 5 * ms, Loss: 0.3}}, relayed(50, 30*ms)),
}, {
	Name: "small_mtu", Method: "One flow over 50 Mbit/s at 10 ms, from 10 s after packets over 1,240 bytes start to vanish.",
	Systems: tunnels, Rounds: 3, duration: 5 * time.Second,
	measure: smallMTU,
}, {
	Name: "no_udp", Method: "One flow over 50 Mbit/s at 10 ms, where UDP is blocked.",
	Systems: tunnels, Rounds: 3, duration: 10 * time.Second,
	measure: noUDP,
}, {
	Name: "idle", Method: "A leaf of a six-host star, from 30 s after its last ping; traffic is both ways on its cable.",
	Systems: routers, Rounds: 1, duration: 2 * time.Minute,
	measure: idle,
}, {
	Name: "siege", Method: siegeMethod,
	Systems: []string{system.Overlayd}, Rounds: 1, duration: 20 * time.Second,
	measure: siege,
}, {
	Name: "sweep", Method: sweepMethod,
	Systems: []string{system.Overlayd}, Rounds: 30, duration: 6 * time.Second,
	measure: sweep,
}, scale(routed, 20), scale(routed, 200), scale(switched, 80), scale(switched, 200)}
