//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/results"
	"github.com/overlayd/overlayd/benchmarks/internal/scenario"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
)

// A bench is one run of the command.
type bench struct {
	plan    []scenario.Scenario
	options scenario.Options
	out     string

	systems             map[string]system.System
	report              results.Report
	total, done, failed int // trials
}

// prepare finds or builds every program first, so that nothing is missing an hour into the run.
func (b *bench) prepare(options system.Options) error {
	peers, err := filepath.Abs("bin/peers/usr") // where "make bench" unpacks them
	if err != nil {
		return err
	}
	if err := os.Setenv("PATH", fmt.Sprintf("%s:%s/bin:%[2]s/sbin", os.Getenv("PATH"), peers)); err != nil {
		return err
	}

	b.systems = map[string]system.System{}
	b.report = results.Report{
		Format: results.Format, Command: os.Args[1:], Started: time.Now(), Machine: results.Machine(),
		Subject: system.Overlayd, Versions: map[string]string{},
	}
	for _, s := range b.plan {
		b.total += s.Rounds * len(s.Systems)
		for _, name := range s.Systems {
			if _, ok := b.systems[name]; ok {
				continue
			}
			fmt.Fprintln(os.Stderr, "preparing", name)
			prepared, err := system.Prepare(name, options)
			if err != nil {
				return err
			}
			b.systems[name], b.report.Versions[name] = prepared, prepared.Version
		}
	}
	return nil
}

// The traces are under the GPL, so they are not kept in this module.
const tracesAdvice = "give -traces a copy of the folder traces of https://github.com/ravinet/mahimahi"

// findTraces reads the traces that the plan needs. With no folder it leaves out the scenarios
// that need any, unless the user named them.
func (b *bench) findTraces(folder string, named []string) (err error) {
	if folder != "" {
		b.options.Traces, err = scenario.ReadTraces(folder, b.plan)
		if err != nil {
			return fmt.Errorf("reading the traces: %w; %s", err, tracesAdvice)
		}
		return nil
	}
	var lacking []string
	for _, s := range b.plan {
		if len(s.Traces) > 0 {
			lacking = append(lacking, s.Name)
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	problem := fmt.Errorf("%s cannot run without recorded traces; %s", strings.Join(lacking, ", "), tracesAdvice)
	if len(named) > 0 {
		return problem
	}
	fmt.Fprintln(os.Stderr, "leaving some scenarios out:", problem)
	b.plan = slices.DeleteFunc(b.plan, func(s scenario.Scenario) bool { return slices.Contains(lacking, s.Name) })
	return nil
}

func (b *bench) run() error {
	for _, s := range b.plan {
		if err := b.runScenario(s); err != nil {
			return err
		}
	}
	if err := b.report.WriteTable(os.Stdout); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "results and charts are in %s\n", b.out)
	if b.failed > 0 {
		return errors.New("some trials failed; run those again with -logs to see why")
	}
	return nil
}

// runScenario saves after each trial, so that an interrupted run loses nothing.
func (b *bench) runScenario(s scenario.Scenario) error {
	recorded := &results.Scenario{Name: s.Name, Method: s.Method}
	b.report.Scenarios = append(b.report.Scenarios, recorded)
	for round := range s.Rounds {
		// Each round starts with a different system, so that none always follows the same other.
		first := round % len(s.Systems)
		for _, name := range slices.Concat(s.Systems[first:], s.Systems[:first]) {
			b.done++
			fmt.Fprintf(os.Stderr, "[%d/%d] %s, %s, round %d: ", b.done, b.total, s.Name, name, round+1)
			trial := s.Run(b.systems[name], round+1, b.options)
			fmt.Fprintln(os.Stderr, strings.Join(append([]string{trial.String()}, trial.Notes...), "\n        "))
			if trial.Failure != "" {
				b.failed++
			}
			b.report.Add(recorded, trial)
			if err := b.report.Save(b.out); err != nil {
				return fmt.Errorf("saving the results: %w", err)
			}
		}
	}
	return nil
}
