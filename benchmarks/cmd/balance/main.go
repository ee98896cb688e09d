//go:build linux

// Balance runs a small topology and its demands in the lab, with real daemons, and
// in the simulator, and sets the two side by side. It needs root, and is run from
// the top of the module.
//
//	balance -topology Abilene.graph -demands Abilene.0000.demands -protocol adaptive,loopfree
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/balance"
	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/sim/experiment"
)

const (
	maxFlows = 256
	// maxTotal, in Mbit/s, is well beyond what one goroutine can send.
	maxTotal = 10_000
)

type command struct {
	request   experiment.Request
	options   balance.Options
	total     float64
	logs, out string
}

func main() {
	var c command
	flag.StringVar(&c.request.Topology, "topology", "", "the network: a `file` or a recipe, as for overlayd sim")
	flag.StringVar(&c.request.Demands, "demands", "", "a `file` of traffic in REPETITA's format")
	names := flag.String("protocol", protocols.Default, "`names` from "+strings.Join(protocols.Names(), ",")+"; or all")
	flag.Uint64Var(&c.request.Seed, "seed", 1, "seed of the simulator and of recipes")
	flag.Float64Var(&c.total, "total", 20, "scale links and demands down until the demands add up to this many `Mbit/s`")
	flag.IntVar(&c.options.Flows, "flows", 16, "UDP flows in each demand")
	flag.DurationVar(&c.options.Settle, "settle", 30*time.Second, "how long the traffic runs before it is measured")
	flag.DurationVar(&c.options.Duration, "duration", 15*time.Second, "how long it is measured")
	up := flag.String("up", "", "more `flags` for overlayd up")
	flag.StringVar(&c.options.Binary, "binary", "", "measure this overlayd `file` (default: build it)")
	flag.StringVar(&c.logs, "logs", "", "keep the daemons' output in this `folder`")
	flag.StringVar(&c.out, "out", "bin/results", "write balance.json and balance.svg in this `folder`")
	flag.Parse()
	c.request.Protocols, c.options.Flags = strings.Split(*names, ","), strings.Fields(*up)

	if err := c.run(); err != nil {
		fmt.Fprintln(os.Stderr, "balance:", err)
		os.Exit(1)
	}
}

func (c *command) check() error {
	switch o := c.options; {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; see -help", flag.Arg(0))
	case c.request.Topology == "" || c.request.Demands == "":
		return errors.New("give both -topology and -demands")
	case !(c.total > 0 && c.total <= maxTotal):
		return fmt.Errorf("-total must be above 0, and at most %d", maxTotal)
	case o.Flows < 1 || o.Flows > maxFlows:
		return fmt.Errorf("-flows must be from 1 to %d", maxFlows)
	case o.Settle < 0 || o.Duration < time.Second:
		return errors.New("-settle cannot be negative, and -duration must be at least 1s")
	case os.Geteuid() != 0:
		return errors.New("the lab makes network namespaces, so run this as root")
	}
	return nil
}

func (c *command) run() error {
	if err := c.check(); err != nil {
		return err
	}
	setup, err := c.request.Setup()
	if err != nil {
		return err
	}
	if len(setup.Events) > 0 {
		return errors.New("the lab cannot move nodes; leave move= out of the recipe")
	}
	in, err := balance.Scale(setup.Graph, setup.Demands, c.total*1e6)
	if err != nil {
		return err
	}
	simulated, err := in.Simulate(setup.Protocols, c.request.Seed)
	if err != nil {
		return err
	}
	if c.options.Binary == "" {
		c.options.Binary, err = lab.Build(lab.Overlayd, "bin")
		if err != nil {
			return err
		}
	}
	report := in.NewReport(os.Args[1:])
	var failures []error
	for i, protocol := range setup.Protocols {
		fmt.Fprintf(os.Stderr, "[%d/%d] %s in the lab\n", i+1, len(setup.Protocols), protocol.Name)
		measured, err := c.measure(&in, protocol.Name)
		if err != nil {
			failures = append(failures, err)
			continue
		}
		report.Add(balance.Compare(protocol.Name, simulated[i], measured))
		if err := report.Save(c.out); err != nil {
			failures = append(failures, fmt.Errorf("saving the results: %w", err))
		}
	}
	if len(report.Comparisons) > 0 {
		failures = append(failures, report.WriteTables(os.Stdout))
	}
	return errors.Join(failures...)
}

func (c *command) measure(in *balance.Input, protocol string) (measured balance.Measured, err error) {
	options := c.options
	options.Flags = slices.Concat(options.Flags, []string{"--protocol", protocol})
	var trial lab.Trial
	trial.Run(func() {
		l := lab.New(&trial)
		if c.logs != "" {
			l.KeepLogs(filepath.Join(c.logs, protocol))
		}
		measured = in.Measure(&trial, l, options)
	})
	if trial.Failed() {
		return measured, fmt.Errorf("%s: %s; run again with -logs to see why", protocol, trial.Failure)
	}
	return measured, nil
}
