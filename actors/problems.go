package actors

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/overlay"
)

// topic is something that can be wrong with a node in one way at a time.
type topic int

const (
	revokedProblem topic = iota
	copyProblem
	rulesProblem
	certificateProblem
	joinProblem
	aloneProblem
	classProblem
	ledgerProblem
	invitesProblem
	peersProblem
	listenProblem
	adminProblem
	advertiseProblem
	exitProblem
	hostRoutesProblem
	topics
)

// maxReasons bounds the reasons in one line.
const maxReasons = 4

// problems is what is wrong at present. Each is logged once, and stays in status until it is over.
type problems struct {
	logger *slog.Logger
	mu     sync.Mutex
	texts  [topics]string

	refusals    atomic.Uint64
	logRefusals rate.Sometimes
	// copies paces the log of links that were refused as leading to a copy.
	copies rate.Sometimes
}

func newProblems(logger *slog.Logger) *problems {
	return &problems{logger: logger, logRefusals: rate.Sometimes{Interval: 10 * time.Minute}, copies: rate.Sometimes{Interval: copyReminder}}
}

// report sets a topic's problem, or clears it for a nil error.
func (p *problems) report(t topic, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err == nil:
		p.texts[t] = ""
	case err.Error() != p.texts[t]:
		p.texts[t] = err.Error()
		p.logger.Warn(p.texts[t])
	}
}

func (p *problems) list() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.texts[:]), func(text string) bool { return text == "" })
}

// refused counts a control message that met with an error, if it did, and seldom logs one.
func (p *problems) refused(name func(overlay.NodeID) string, from overlay.NodeID, err error) {
	if err != nil {
		p.refusals.Add(1)
		p.logRefusals.Do(func() { p.logger.Warn("refused a control message", "from", name(from), "error", err) })
	}
}

// failedAttempts says why each seed or peer has no link.
func (c *core) failedAttempts() (reasons []string) {
	for _, a := range c.host.Attempts() {
		target := a.Seed
		if target == "" {
			target = fmt.Sprintf("%s at %s", c.name(a.Peer), a.Remote)
		}
		if a.Err != nil {
			reasons = append(reasons, fmt.Sprintf("%s: %v", target, a.Err))
		}
	}
	slices.Sort(reasons)
	return slices.Compact(reasons)
}

func summarise(reasons []string) string {
	if extra := len(reasons) - maxReasons; extra > 0 {
		reasons = append(reasons[:maxReasons:maxReasons], fmt.Sprintf("and %d more", extra))
	}
	return strings.Join(reasons, "; ")
}
