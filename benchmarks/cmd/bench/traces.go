//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/benchmarks/internal/scenario"
)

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
