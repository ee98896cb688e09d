//go:build linux

package scenario

import (
	"cmp"
	"fmt"
	"path/filepath"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/benchmarks/internal/results"
	"github.com/overlayd/overlayd/benchmarks/internal/system"
)

// Options vary a trial.
type Options struct {
	Duration time.Duration // zero for the scenario's own
	Seed     uint64        // of the first round's network or weather, where those are random
	Logs     string        // a folder to keep every program's output in, if any
	Traces   Traces        // with every one that the scenario names
}

// Run measures a system once. Rounds count from 1.
func (s Scenario) Run(sys system.System, round int, options Options) results.Trial {
	t := &trial{
		system:   sys,
		duration: cmp.Or(options.Duration, s.duration),
		seed:     options.Seed + uint64(round) - 1,
		traces:   options.Traces,
		result:   results.Trial{System: sys.Name, Round: round},
	}
	if options.Logs != "" {
		t.logs = filepath.Join(options.Logs, fmt.Sprintf("%s-%s-%d", s.Name, sys.Name, round))
	}
	t.Run(func() { s.measure(t) })
	t.result.Notes, t.result.Failure = t.Notes, t.Failure
	return t.result
}

// A trial stands to a scenario as testing.T does to a test.
type trial struct {
	lab.Trial
	system   system.System
	duration time.Duration
	seed     uint64
	traces   Traces
	logs     string
	labs     int
	result   results.Trial
}

func (t *trial) record(metric results.Metric, value float64) {
	t.result.Figures = append(t.result.Figures, results.Figure{Metric: metric, Value: value})
}

func (t *trial) newLab() *lab.Lab {
	l := lab.New(t)
	t.labs++
	if t.logs != "" {
		l.KeepLogs(filepath.Join(t.logs, fmt.Sprint("lab", t.labs)))
	}
	return l
}

// A network is a site with the trial's system running on it.
type network struct {
	*lab.Site
	system.Deployment
}

// connect builds the paths, and returns once the system carries traffic over them.
func (t *trial) connect(paths ...lab.Path) network {
	return t.connectSite(t.newLab().Paths(paths...))
}

func (t *trial) connectSite(site *lab.Site) network {
	n, connected := t.deploy(site)
	if !connected {
		t.Fatalf("%s never reached %s", site.A.Name, site.B.Name)
	}
	return n
}

func (t *trial) deploy(site *lab.Site) (n network, connected bool) {
	n = network{site, t.system.Deploy(t, site)}
	connected = lab.Eventually(15*time.Second+t.system.Settle, func() bool { return n.A.Reaches(n.Addr(n.B)) })
	if connected && len(site.FarLegs) > 1 {
		time.Sleep(t.system.Settle)
	}
	return n, connected
}
