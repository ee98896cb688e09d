//go:build linux

package scenario

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
	"github.com/overlayd/overlayd/internal/testkit/weather"
)

// The units of a [weather.Link].
const (
	mbit = 1e6
	kB   = 1000
)

// A link is a cable whose way There carries the load.
type link struct {
	lab.Wire
	trace string // the recording that its capacity follows, if any: down is There
}

func even(rtt time.Duration, each weather.Link) link { return uneven(rtt, each, each.Rate) }

func uneven(rtt time.Duration, there weather.Link, rateBack float64) link {
	back := there
	back.Rate = rateBack
	return link{Wire: lab.Wire{RTT: rtt, There: there, Back: back}}
}

func recorded(rtt time.Duration, trace string) link {
	l := even(rtt, weather.Link{Buffer: 750 * kB})
	l.trace = trace
	return l
}

var (
	jittery   = even(40*ms, weather.Link{Rate: 50 * mbit, Buffer: 600 * kB, Jitter: 30 * ms})
	cellular  = recorded(60*ms, "TMobile-LTE-short")
	satellite = uneven(35*ms, weather.Link{
		Rate: 100 * mbit, Buffer: 1500 * kB, Jitter: 12 * ms, Loss: 0.002,
		Period: 5 * time.Second, Stall: 100 * ms, Step: 8 * ms,
	}, 15*mbit)
	fadingWiFi = even(10*ms, weather.Link{Rate: 30 * mbit, Buffer: 250 * kB, Slot: 6 * ms, Period: 4 * time.Second, Fade: 600 * ms})
	fastVeth   = link{Wire: lab.Wire{Rate: 700, Veth: true}}
)

// moving lists the scenarios that weigh a flow's rate against the delay of a ping beside it.
var moving = []Scenario{
	over("wifi", "One flow over 80 Mbit/s with 6 ms and 600 kB, delivered in bursts 8 ms apart on average.",
		bulk, even(6*ms, weather.Link{Rate: 80 * mbit, Buffer: 600 * kB, Slot: 8 * ms})),
	over("jittery", "One flow over 50 Mbit/s with 40 ms and 600 kB, and up to 30 ms more each way that wanders.",
		bulk, jittery),
	over("cellular", "One flow over the trace TMobile-LTE-short, with 60 ms and 750 kB.",
		bulk, cellular),
	over("driving", "One flow over the trace ATT-LTE-driving-2016, with 60 ms and 750 kB.",
		bulk, recorded(60*ms, "ATT-LTE-driving-2016")),
	over("satellite", "One flow over 100 Mbit/s, and 15 back, with 35 ms, 1,500 kB, 0.2% loss and up to 12 ms more each way. "+
		"Every 5 s it stalls for 100 ms, and its round trip steps up or down by 16 ms.",
		bulk, satellite),
	over("satellite_bbr", "One BBR flow over the link of satellite.",
		bulkBBR, satellite),
	over("rerouted", "One flow over 50 Mbit/s with 700 kB, whose round trip changes between 20 and 100 ms every 8 s.",
		bulk, even(20*ms, weather.Link{Rate: 50 * mbit, Buffer: 700 * kB, Period: 8 * time.Second, Step: 40 * ms})),
	over("shallow", "One flow over 100 Mbit/s with 40 ms and only 30 kB.",
		bulk, even(40*ms, weather.Link{Rate: 100 * mbit, Buffer: 30 * kB})),
	over("policed", "One flow through a policer of 50 Mbit/s with a bucket of 100 kB, at 30 ms.",
		bulk, even(30*ms, weather.Link{Rate: 50 * mbit, Buffer: 100 * kB, Policed: true})),
	over("thin_back", "One flow over 100 Mbit/s, and only 1 back, with 25 ms and 250 kB.",
		bulk, uneven(25*ms, weather.Link{Rate: 100 * mbit, Buffer: 250 * kB}, 1*mbit)),
	over("slow", "One flow over 0.25 Mbit/s with 300 ms and 30 kB.",
		bulk, even(300*ms, weather.Link{Rate: 0.25 * mbit, Buffer: 30 * kB})).lasting(20 * time.Second),
	over("rivals", "One flow over 50 Mbit/s with 30 ms and 600 kB, against two on the same cable outside the tunnel.",
		againstRivals, even(30*ms, weather.Link{Rate: 50 * mbit, Buffer: 600 * kB})),
	over("stream", "A steady 15 Mbit/s of UDP, in payloads of 1,200 bytes, over the link of jittery.",
		stream, jittery),
	over("two_cells", "One flow over the link of cellular beside the trace Verizon-LTE-short, with 50 ms and 750 kB.",
		bulk, cellular, recorded(50*ms, "Verizon-LTE-short")),
	over("wifi_and_cell", "One flow over 30 Mbit/s with 10 ms and 250 kB, which comes in bursts 6 ms apart on average "+
		"and loses everything for 600 ms in every 4 s, beside the link of cellular.",
		bulk, fadingWiFi, cellular),
	over("fast_bond", "One flow over two veth pairs, with their offloads, each held to 700 Mbit/s.",
		bulk, fastVeth, fastVeth).lasting(6 * time.Second),
}

// over returns the scenario that measures some traffic over links side by side.
func over(name, method string, traffic func(*trial, network), links ...link) Scenario {
	s := Scenario{
		Name: name, Method: method, Rounds: 3, duration: 16 * time.Second,
		Systems: []string{system.Overlayd, system.WireGuard, system.Tailscale},
		measure: func(t *trial) {
			n := t.connectLinks(links)
			traffic(t, n)
			t.noteCounts(n)
		},
	}
	if len(links) > 1 {
		s.Systems = []string{system.Overlayd, system.WireGuard, system.MPTCP}
	}
	for _, l := range links {
		if l.trace != "" {
			s.Traces = append(s.Traces, l.trace)
		}
	}
	return s
}

func (s Scenario) lasting(duration time.Duration) Scenario {
	s.duration = duration
	return s
}

// Traces holds recordings of cellular links, by name.
type Traces map[string]recording

type recording struct{ down, up *weather.Trace }

// ReadTraces reads the files NAME.down and NAME.up in a folder, for each trace that the scenarios need.
func ReadTraces(folder string, scenarios []Scenario) (Traces, error) {
	traces := Traces{}
	for _, s := range scenarios {
		for _, name := range s.Traces {
			down, err := readTrace(filepath.Join(folder, name+".down"))
			if err != nil {
				return nil, err
			}
			up, err := readTrace(filepath.Join(folder, name+".up"))
			if err != nil {
				return nil, err
			}
			traces[name] = recording{down, up}
		}
	}
	return traces, nil
}

func readTrace(path string) (*weather.Trace, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	trace, err := weather.ParseTrace(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return trace, nil
}
