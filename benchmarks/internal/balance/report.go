package balance

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/results"
	"github.com/overlayd/overlayd/internal/sim/experiment"
)

const (
	// format is the version of the JSON layout, which is that of Report.
	format = 1
	// saturatedCPU is the use from which packets wait for a processor as well as for links.
	saturatedCPU = 0.9
)

// Figures is what the demands did to the links, and the links to them. All but the
// loads are defined as in the simulator's report.
type Figures struct {
	// Loads is the part of its capacity that each channel carried, or zero if it is
	// unlimited. Unlike the simulator's offered load, it cannot exceed 1.
	Loads    []float64 `json:"loads"`
	Busiest  float64   `json:"busiest_link"`
	Goodput  float64   `json:"goodput"`
	Delay    float64   `json:"loaded_delay_ms"`
	Fairness float64   `json:"fairness"`
}

// Measured is what the lab found.
type Measured struct {
	Figures
	// BusyCPU is the part of the machine's processor time that was in use meanwhile.
	BusyCPU float64 `json:"busy_cpu"`
	// Drops sums the daemons' counts of dropped packets by reason, from their start.
	Drops map[string]uint64 `json:"drops"`
}

// A Comparison is one protocol in both.
type Comparison struct {
	Protocol  string   `json:"protocol"`
	Simulator Figures  `json:"simulator"`
	Lab       Measured `json:"lab"`
	// MeanGap and WorstGap are the differences in load between the two, over the channels.
	MeanGap  float64 `json:"mean_load_gap"`
	WorstGap float64 `json:"worst_load_gap"`
}

// Simulate runs the protocols on the input, and returns each one's figures.
func (in *Input) Simulate(protocols []experiment.Protocol, seed uint64) ([]Figures, error) {
	report, err := experiment.Run(experiment.Setup{Graph: in.Graph, Demands: in.Demands, Protocols: protocols, Seed: seed})
	if err != nil {
		return nil, err
	}
	var all []Figures
	for _, r := range report.Results {
		all = append(all, Figures{Loads: r.Carried, Busiest: slices.Max(r.Carried), Goodput: r.Goodput, Delay: r.LoadedDelay, Fairness: r.Fairness})
	}
	return all, nil
}

// Compare sets the two side by side.
func Compare(protocol string, simulated Figures, measured Measured) Comparison {
	c := Comparison{Protocol: protocol, Simulator: simulated, Lab: measured}
	for i, load := range simulated.Loads {
		gap := math.Abs(load - measured.Loads[i])
		c.MeanGap += gap / float64(len(simulated.Loads))
		c.WorstGap = max(c.WorstGap, gap)
	}
	return c
}

// A Report is one run of the comparison.
type Report struct {
	Format   int       `json:"format"`
	Command  []string  `json:"command"`
	Started  time.Time `json:"started"`
	Machine  string    `json:"machine"`
	Topology string    `json:"topology"`
	Factor   float64   `json:"factor"`
	Offered  float64   `json:"offered_mbps"`
	Notes    []string  `json:"notes,omitempty"`
	// Channels lists each direction of each link, in the order of the loads.
	Channels    []Channel    `json:"channels"`
	Comparisons []Comparison `json:"comparisons"`
}

// A Channel is one direction of a link.
type Channel struct {
	From     string  `json:"from"`
	To       string  `json:"to"`
	Capacity float64 `json:"capacity_mbps"`
}

// NewReport returns a report on the input, with no comparisons yet.
func (in *Input) NewReport(command []string) *Report {
	g := in.Graph
	r := &Report{
		Format: format, Command: command, Started: time.Now(), Machine: results.Machine(),
		Topology: g.Name, Factor: in.Factor, Offered: in.offered() / 1e6, Notes: g.Notes,
	}
	for channel := range 2 * len(g.Links) {
		from, to, figures := g.Channel(channel)
		r.Channels = append(r.Channels, Channel{g.Node(from).Name, g.Node(to).Name, figures.Capacity / 1e6})
	}
	return r
}

// Add records a comparison.
func (r *Report) Add(c Comparison) {
	r.Comparisons = append(r.Comparisons, c)
	if c.Lab.BusyCPU > saturatedCPU {
		r.Notes = append(r.Notes, c.Protocol+": the processors were saturated, so the lab's figures are partly theirs; lower -total, or stop other work")
	}
}

// WriteTables prints each link's load, and then the main figures.
func (r *Report) WriteTables(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%q with rates × %.3g: %.3g Mbit/s offered. Each pair of figures is simulator / lab.\n\nLINK\tMBIT/S", r.Topology, r.Factor, r.Offered)
	for _, c := range r.Comparisons {
		fmt.Fprintf(w, "\t%s", c.Protocol)
	}
	for i, channel := range r.Channels {
		fmt.Fprintf(w, "\n%q > %q\t%.3g", channel.From, channel.To, channel.Capacity)
		for _, c := range r.Comparisons {
			fmt.Fprintf(w, "\t%.2f / %.2f", c.Simulator.Loads[i], c.Lab.Loads[i])
		}
	}
	fmt.Fprint(w, "\n\nPROTOCOL")
	for _, h := range headlines {
		fmt.Fprintf(w, "\t%s", h.name)
	}
	fmt.Fprintln(w, "\tload gap: mean, worst\tCPU")
	for _, c := range r.Comparisons {
		fmt.Fprint(w, c.Protocol)
		for _, h := range headlines {
			fmt.Fprintf(w, "\t%s / %s", h.of(c.Simulator), h.of(c.Lab.Figures))
		}
		fmt.Fprintf(w, "\t%.3f, %.3f\t%.0f%%\n", c.MeanGap, c.WorstGap, 100*c.Lab.BusyCPU)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(w, "note:", note)
	}
	return w.Flush()
}

var headlines = []struct {
	name string
	of   func(Figures) string
}{
	{"busiest link", func(f Figures) string { return fmt.Sprintf("%.3f", f.Busiest) }},
	{"goodput", func(f Figures) string { return fmt.Sprintf("%.1f%%", 100*f.Goodput) }},
	{"delay", func(f Figures) string { return fmt.Sprintf("%.1f ms", f.Delay) }},
	{"fairness", func(f Figures) string { return fmt.Sprintf("%.3f", f.Fairness) }},
}

// Save writes balance.json and balance.svg in dir.
func (r *Report) Save(dir string) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err := cmp.Or(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	return cmp.Or(
		os.WriteFile(filepath.Join(dir, "balance.json"), append(text, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "balance.svg"), r.chart(), 0o644),
	)
}
