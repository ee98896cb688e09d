package web

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

// maxLabelled is the most links, and the most tunnels, that get series of their own.
const maxLabelled = 256

// metricsHandler serves the metrics of one status.
// Labels hold only members' and interfaces' names, fixed words and small
// ordinals, and each family is capped, so the number of series is bounded.
func metricsHandler(status admin.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{status})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
}

type collector struct{ status admin.Status }

// Describe leaves the collector unchecked, since which series exist depends on the status.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := series{metrics: metrics}
	out.node(&c.status)
	out.links(c.status.Links)
	out.tunnels(&c.status)
}

// series emits metrics under a set of labels.
type series struct {
	metrics      chan<- prometheus.Metric
	keys, values []string
}

func (s series) with(pairs ...string) series {
	labelled := series{metrics: s.metrics}
	for i := 0; i < len(pairs); i += 2 {
		labelled.keys, labelled.values = append(labelled.keys, pairs[i]), append(labelled.values, strings.ToValidUTF8(pairs[i+1], "?"))
	}
	return labelled
}

func (s series) gauge(name, help string, value float64) {
	s.emit(name, help, prometheus.GaugeValue, value)
}

func (s series) counter(name, help string, value uint64) {
	s.emit(name+"_total", help, prometheus.CounterValue, float64(value))
}

func (s series) emit(name, help string, kind prometheus.ValueType, value float64) {
	s.metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("overlayd_"+name, help, s.keys, nil), kind, value, s.values...)
}

func (s series) node(status *admin.Status) {
	reachable := 0.0
	for _, member := range status.Members {
		reachable += truth(member.Reachable)
	}
	s.with("name", status.Name, "protocol", status.Protocol).gauge("info", "The node's name and routing protocol.", 1)
	s.gauge("ready", "1 once the node has joined and its device is up.", truth(len(status.Addresses) > 0))
	s.gauge("problems", "Problems that status lists.", float64(len(status.Problems)))
	s.gauge("members", "Other members of the network.", float64(len(status.Members)))
	s.gauge("members_reachable", "Other members that can be reached.", reachable)
	s.gauge("links", "Open links.", float64(len(status.Links)))
	s.gauge("tunnels", "Open tunnels.", float64(len(status.Tunnels)))
	for direction, tally := range map[string]admin.Tally{"sent": status.RoutingSent, "received": status.RoutingReceived} {
		s.with("direction", direction).counter("routing_messages", "Messages of the routing protocol.", tally.Messages)
		s.with("direction", direction).counter("routing_bytes", "Bytes in messages of the routing protocol.", tally.Bytes)
	}
	for actor, count := range status.RestartsByActor {
		s.with("actor", actor).counter("actor_restarts", "Restarts of actors after a panic.", count)
	}
	for reason, count := range status.Drops {
		s.with("reason", reason).counter("drops", "Packets, frames and messages discarded.", count)
	}
}

func (s series) links(links []admin.Link) {
	parallel := map[[2]string]int{}
	for _, l := range links[:min(len(links), maxLabelled)] {
		key := [2]string{l.Peer, strings.ToValidUTF8(l.Interface, "?")}
		link := s.with("peer", l.Peer, "interface", l.Interface, "medium", l.Medium, "link", strconv.Itoa(parallel[key]))
		parallel[key]++
		link.gauge("link_up", "0 while the link is suspect.", truth(l.Up))
		link.gauge("link_rtt_seconds", "The link's round trip.", l.RTT/1e3)
		link.gauge("link_loss_ratio", "The share of packets lost on the way to the peer.", l.Loss)
		link.gauge("link_load_bytes_per_second", "What is being sent on the link.", l.Load/8)
		link.gauge("link_capacity_bytes_per_second", "What the link carried when it was last full, or 0.", l.Capacity/8)
	}
}

// tunnels leaves out the paths to members with no tunnel, which have no figures.
func (s series) tunnels(status *admin.Status) {
	routes := map[string][]admin.Path{}
	for _, route := range status.Routes {
		routes[route.To] = route.Paths
	}
	seen := map[string]bool{}
	for _, t := range status.Tunnels {
		if seen[t.Peer] || len(seen) == maxLabelled {
			continue
		}
		seen[t.Peer] = true
		tunnel := s.with("peer", t.Peer)
		tunnel.gauge("tunnel_up", "1 while the tunnel has a key.", truth(t.Keyed))
		tunnel.counter("tunnel_sent_bytes", "Bytes of IP packets put into the tunnel.", t.Sent)
		tunnel.counter("tunnel_received_bytes", "Bytes of IP packets delivered from the tunnel.", t.Received)
		tunnel.counter("tunnel_repairs", "Packets sent again after a loss.", t.Repaired)
		tunnel.counter("tunnel_failovers", "Times that traffic left a path that had stopped answering.", t.Failovers)
		for i, p := range routes[t.Peer] {
			path := s.with("peer", t.Peer, "path", strconv.Itoa(i))
			path.gauge("path_up", "0 while the path does not answer.", truth(!p.Down))
			path.gauge("path_relays", "The relays on the path.", float64(len(p.Via)))
			path.gauge("path_share_ratio", "The path's share of the tunnel's traffic.", p.Share)
			path.gauge("path_rtt_seconds", "The path's round trip, or 0 while the tunnel is idle.", p.RTT/1e3)
			path.gauge("path_loss_ratio", "The share of frames lost on the path, before repair.", p.Loss)
		}
	}
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
