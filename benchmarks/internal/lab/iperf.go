//go:build linux

package lab

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// A Load is traffic for iperf3 to send from one host to another.
type Load struct {
	From       *Host
	FromAddr   netip.Addr // the sender's address on the network under test
	To         *Host
	Duration   time.Duration // rounded up to whole seconds
	Flows      int           // zero is one
	Congestion string        // zero is "cubic", whatever the machine's default
	Datagram   int           // if not zero, send UDP datagrams with this much payload, in place of TCP
	Bitrate    float64       // Mbit/s of the datagrams' payload; zero is as fast as they will go
	Wrapper    []string      // a command that runs iperf3 at both ends, such as mptcpize
}

// A Transfer is a load that has been started.
type Transfer struct {
	load           Load
	server, client *Process
	deadline       time.Time
}

// transfers counts those started, to give each a port of its own.
var transfers atomic.Uint32

// Run sends the load, and returns what arrived.
func (load Load) Run() Throughput {
	load.From.lab.t.Helper()
	return load.Start().Wait()
}

// Start starts to send the load. The receiver is iperf3's client, so that the figures are those of
// what arrived, and are to be had even if the network has died by the end.
func (load Load) Start() *Transfer {
	l := load.From.lab
	l.t.Helper()
	load.Duration = (load.Duration + time.Second - 1).Truncate(time.Second)
	port := fmt.Sprint(5201 + transfers.Add(1)%10000)
	t := &Transfer{load: load}

	iperf := slices.Concat(load.Wrapper, []string{"iperf3", "--port", port})
	t.server = load.From.Start("iperf3-sender", slices.Concat(iperf, []string{"--server", "--one-off", "--forceflush"})...)
	t.server.quiet = true
	l.Await(10*time.Second, "iperf3 to listen", func() bool { return strings.Contains(t.server.Output(), "listening") })

	iperf = append(iperf, "--client", load.FromAddr.String(), "--reverse", "--json",
		"--interval", "0.5", "--time", strconv.Itoa(int(load.Duration.Seconds())), "--parallel", strconv.Itoa(max(load.Flows, 1)))
	if load.Datagram > 0 {
		iperf = append(iperf, "--udp", "--bitrate", fmt.Sprintf("%.0f", load.Bitrate*1e6), "--length", strconv.Itoa(load.Datagram))
	} else {
		iperf = append(iperf, "--congestion", cmp.Or(load.Congestion, "cubic"))
	}
	t.client = load.To.Start("iperf3-receiver", iperf...)
	t.client.quiet = true
	const grace = 15 * time.Second // to connect, and to agree on the end, over a very bad network
	t.deadline = time.Now().Add(load.Duration + grace)
	return t
}

// Wait waits for the end of the transfer. A network that carried nothing is a result, not a failure.
func (t *Transfer) Wait() Throughput {
	l := t.load.From.lab
	l.t.Helper()
	if !t.client.Ended(time.Until(t.deadline)) {
		t.client.Signal(syscall.SIGINT) // it reports what it has
		t.client.Ended(5 * time.Second)
	}
	t.client.Kill()
	t.server.Kill()

	var report struct {
		Intervals []struct{ Sum interval }
		Error     string
	}
	if err := json.NewDecoder(strings.NewReader(t.client.Output())).Decode(&report); err != nil {
		l.t.Fatalf("reading the report of iperf3: %v: %s", err, lastLines(t.client.Output(), 3))
	}
	result := Throughput{Problem: report.Error, duration: t.load.Duration}
	for _, i := range report.Intervals {
		result.intervals = append(result.intervals, i.Sum)
	}
	return result
}

// Throughput is what arrived of a load, over time.
type Throughput struct {
	Problem string // why iperf3 did not end well, if it did not

	duration  time.Duration
	intervals []interval
}

type interval struct {
	Start, End float64 // seconds
	Bytes      float64
	// Packets counts the datagrams that should have come. One that comes late is taken off Lost again.
	Packets float64
	Lost    float64 `json:"lost_packets"`
}

// Rate returns the payload's Mbit/s from some time into the transfer until its end.
func (t Throughput) Rate(from time.Duration) float64 { return t.RateBetween(from, t.duration) }

// RateBetween returns the payload's Mbit/s between two times into the transfer.
func (t Throughput) RateBetween(from, to time.Duration) float64 {
	var bytes float64
	for _, i := range t.intervals {
		if overlap := min(i.End, to.Seconds()) - max(i.Start, from.Seconds()); overlap > 0 {
			bytes += i.Bytes * overlap / (i.End - i.Start)
		}
	}
	return bytes * 8 / 1e6 / (to - from).Seconds()
}

// Loss returns the share of datagrams lost from some time into the transfer. It is 1 if none arrived.
func (t Throughput) Loss(from time.Duration) float64 {
	var packets, lost float64
	for _, i := range t.intervals {
		if (i.Start+i.End)/2 > from.Seconds() {
			packets, lost = packets+i.Packets, lost+i.Lost
		}
	}
	if packets == 0 {
		return 1
	}
	return max(lost, 0) / packets
}

// String lists the Mbit/s of each second.
func (t Throughput) String() string {
	var text strings.Builder
	for at := time.Duration(0); at < t.duration; at += time.Second {
		fmt.Fprintf(&text, "%.1f ", t.RateBetween(at, at+time.Second))
	}
	return strings.TrimSpace(text.String() + "Mbit/s " + t.Problem)
}
