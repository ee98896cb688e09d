//go:build linux

package balance

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
)

// drain is how long the last packets are given to arrive.
const drain = time.Second

// Options say how to run the lab.
type Options struct {
	Binary string
	// Flags are for every "overlayd up".
	Flags []string
	// The traffic runs for Settle before it is measured for Duration.
	Settle, Duration time.Duration
	// Flows is how many each demand is made of.
	Flows int
}

// Measure builds the network in an empty lab, and offers it the demands.
func (in *Input) Measure(t lab.T, l *lab.Lab, options Options) Measured {
	nodes, ports := in.build(l, options)
	traffic, err := newTraffic(nodes, in.Demands, options)
	t.Cleanup(traffic.close)
	if err != nil {
		t.Fatalf("opening the demands' sockets: %v", err)
	}
	traffic.start()
	time.Sleep(options.Settle)
	before := takeReading(ports)
	time.Sleep(options.Duration)
	after := takeReading(ports)
	time.Sleep(drain)
	traffic.close()

	m := Measured{Figures: traffic.figures(), Drops: map[string]uint64{}}
	m.BusyCPU = 1 - (after.idle-before.idle)/max(after.ticks-before.ticks, 1)
	m.Loads = make([]float64, len(ports))
	for channel := range ports {
		if _, _, figures := in.Graph.Channel(channel); figures.Capacity > 0 {
			from, to := before.sent[channel], after.sent[channel]
			m.Loads[channel] = 8 * float64(to.bytes-from.bytes) / to.at.Sub(from.at).Seconds() / figures.Capacity
		}
	}
	m.Busiest = slices.Max(m.Loads)
	for _, n := range nodes {
		for reason, count := range n.Status().Drops {
			m.Drops[reason] += count
		}
	}
	return m
}

// build returns the daemons in the graph's order, once every link is up, and the port that feeds each channel.
func (in *Input) build(l *lab.Lab, options Options) (nodes []*lab.Node, ports []*lab.Port) {
	g := in.Graph
	hosts := make([]*lab.Host, len(g.Nodes))
	for i := range hosts {
		hosts[i] = l.Host(fmt.Sprint("n", i+1))
	}
	for _, link := range g.Links {
		cable := l.Connect(hosts[link.A-1], hosts[link.B-1], lab.Wire{RTT: 2 * link.Delay, Loss: link.Loss, Rate: link.Capacity / 1e6})
		ports = append(ports, cable.A, cable.B)
	}
	mesh := l.Mesh(options.Binary, options.Flags...)
	for _, id := range in.order {
		mesh.Add(hosts[id-1])
	}
	for i, h := range hosts {
		n := mesh.Node(h)
		if g.Nodes[i].Leaf {
			n.Daemon.Stop()
			n.Up("--no-relay")
		}
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.AwaitStatus(time.Minute, "a link on each cable", func(s lab.Status) bool {
			return !slices.ContainsFunc(n.Neighbours(), func(cable lab.Neighbour) bool {
				return !slices.ContainsFunc(s.Links, func(link lab.LinkStatus) bool { return link.Up && link.Interface == cable.Near.Name })
			})
		})
	}
	return nodes, ports
}

// A reading is the counters of the ports and of the processors.
type reading struct {
	sent        []count
	ticks, idle float64
}

type count struct {
	bytes uint64
	at    time.Time
}

func takeReading(ports []*lab.Port) (r reading) {
	for _, p := range ports {
		r.sent = append(r.sent, count{p.Sent(), time.Now()})
	}
	// The first line sums all processors: user, nice, system, idle, iowait, irq, softirq, steal.
	stat, _ := os.ReadFile("/proc/stat")
	fields := strings.Fields(string(stat))
	for i := 1; i < min(9, len(fields)); i++ {
		ticks, _ := strconv.ParseFloat(fields[i], 64)
		r.ticks += ticks
		if i == 4 || i == 5 {
			r.idle += ticks
		}
	}
	return r
}
