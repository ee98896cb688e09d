//go:build linux

// Bench measures overlayd beside its peers, on networks of the lab. It needs root, and is run from
// the top of the module. "make bench" installs what it needs first.
//
//	bench -list
//	bench -scenarios direct,relay -systems overlayd,wireguard-go -rounds 1
//	bench -scenarios failover -systems overlayd -up '--multipath duplicate' -logs /tmp/logs
//	bench -scenarios sweep -seed 17 -rounds 1
//	bench -scenarios wifi,cellular -traces mahimahi/traces
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/scenario"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	var b bench
	options := system.Options{BuildDir: "bin"}
	list := flag.Bool("list", false, "describe the scenarios, and run none")
	scenarios := flag.String("scenarios", "", "run only these `names`, separated by commas")
	systems := flag.String("systems", "", "run only these `names`: "+strings.Join(system.Names, ","))
	rounds := flag.Int("rounds", 0, "trials of each system (default: each scenario's own)")
	up := flag.String("up", "", "more `flags` for overlayd up")
	traces := flag.String("traces", "", "read Mahimahi's traces, NAME.down and NAME.up, from this `folder`")
	flag.StringVar(&options.Binary, "binary", "", "measure this overlayd `file` (default: build it)")
	flag.DurationVar(&b.options.Duration, "duration", 0, "length of each measurement (default: each scenario's own)")
	flag.Uint64Var(&b.options.Seed, "seed", 1, "seed of the first round's weather, and of its network in the sweep; each round adds one")
	flag.StringVar(&b.options.Logs, "logs", "", "keep every program's output, and each node's last status, in this `folder`")
	flag.StringVar(&b.out, "out", "bin/results", "write results.json and the charts in this `folder`")
	flag.Parse()
	options.UpFlags = strings.Fields(*up)

	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; to choose a scenario, use -scenarios", flag.Arg(0))
	case *rounds < 0 || b.options.Duration < 0 || b.options.Duration%time.Second != 0:
		return errors.New("-rounds must be positive, and -duration a positive number of whole seconds")
	}
	var err error
	b.plan, err = plan(split(*scenarios), split(*systems), *rounds)
	if err != nil {
		return err
	}
	if *list {
		for _, s := range b.plan {
			fmt.Printf("%s (%s)\n    %s\n", s.Name, strings.Join(s.Systems, ", "), s.Method)
		}
		return nil
	}
	if err := b.findTraces(*traces, split(*scenarios)); err != nil {
		return err
	}
	if os.Geteuid() != 0 {
		return errors.New("the lab makes network namespaces, so run this as root")
	}
	if err := b.prepare(options); err != nil {
		return err
	}
	return b.run()
}

// plan returns the chosen scenarios, each cut down to the chosen systems. To choose none is to choose all.
func plan(scenarios, systems []string, rounds int) ([]scenario.Scenario, error) {
	var names []string
	var chosen []scenario.Scenario
	for _, s := range scenario.All {
		names = append(names, s.Name)
		s.Rounds = cmp.Or(rounds, s.Rounds)
		s.Systems = slices.DeleteFunc(slices.Clone(s.Systems), func(name string) bool { return !wanted(systems, name) })
		if wanted(scenarios, s.Name) && len(s.Systems) > 0 {
			chosen = append(chosen, s)
		}
	}
	if err := cmp.Or(checkNames("scenario", scenarios, names), checkNames("system", systems, system.Names)); err != nil {
		return nil, err
	}
	if len(chosen) == 0 {
		return nil, errors.New("none of those systems takes part in those scenarios; see -list")
	}
	return chosen, nil
}

func wanted(choice []string, name string) bool {
	return len(choice) == 0 || slices.Contains(choice, name)
}

func checkNames(kind string, choice, known []string) error {
	for _, name := range choice {
		if !slices.Contains(known, name) {
			return fmt.Errorf("there is no %s %q; choose from %s", kind, name, strings.Join(known, ", "))
		}
	}
	return nil
}

func split(list string) []string { return strings.Fields(strings.ReplaceAll(list, ",", " ")) }
