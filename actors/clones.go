package actors

import (
	"fmt"
	"maps"
	"time"

	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
)

// A member that links with a boot other than its record's has either restarted or
// been copied. The link is held back, and a clone probe is flooded. If the
// earlier run is alive it signs a record that names the new boot, and the link
// is refused before it has carried anything. If no such record comes, it was a restart.
//
// Anyone can make up a probe, so the earlier run believes none. Before its link
// is closed, the copy is asked to sign the two boots, and that is flooded too.
//
// A copy can still get in, as when the mesh is split. The two runs then meet each
// other's records, each names the other, and the one that started later stops.
const (
	// checkTime is how long the earlier run has to answer, and so what a restart costs.
	checkTime = 750 * time.Millisecond
	// A probe is passed on once in probeMemory. The answer to it counts for longer, to cover those that were not.
	probeMemory  = 2 * time.Second
	answerMemory = probeMemory + time.Second
	// maxProbes bounds those remembered, and so how many a hostile member can have flooded.
	maxProbes = 1024
	// One answer may be from a run that has stopped since, so it takes provenRounds to show that two are alive.
	// After tieRounds they are taken to have started together, and the higher boot stops.
	provenRounds = 2
	tieRounds    = 4
	// lastWordTime lets a copy's last record reach the other run, for its log.
	lastWordTime = 4 * newsDelay
	// cloneReminder is how long a copy stays in status after its last sign, and out of the log.
	cloneReminder = 10 * time.Minute

	probePurpose identity.Purpose = "sighting"

	cloneCure = "stop the copy, empty its state folder, and join it with an invite of its own"
)

// cloneDetector is the part of the roster that tells a copied state folder from a restart.
type cloneDetector struct {
	*roster
	run membership.Run
	// waiting holds the probe of each link that is being checked, by where its verdict goes.
	waiting map[chan<- uint64]stream.CloneProbe
	// seen holds when each probe was passed on, and answered when each member's record last named other runs.
	seen     map[stream.CloneProbe]time.Time
	answered map[overlay.NodeID]time.Time
	answers  *rate.Limiter
	// rounds counts the answers from the run with the boot opponent.
	opponent uint64
	rounds   int
	stopping bool
	calm     *supervise.Timer
}

func newCloneDetector(r *roster) *cloneDetector {
	c := &cloneDetector{
		roster: r, run: membership.Run{Boot: r.host.Boot()}, answers: rate.NewLimiter(rate.Every(answerInterval), 2*tieRounds),
		waiting: map[chan<- uint64]stream.CloneProbe{}, seen: map[stream.CloneProbe]time.Time{}, answered: map[overlay.NodeID]time.Time{},
	}
	c.calm = r.scope.NewTimer(func() { c.problems.Report(problem.Clone, nil) })
	return c
}

// own returns this run, for a record.
func (c *cloneDetector) own() membership.Run {
	c.run.Uptime = time.Since(c.started)
	return c.run
}

// check gives as its verdict the boot of the run that is the member.
func (c *cloneDetector) check(s stream.CloneProbe, verdict chan<- uint64) {
	record, known := c.gossip.List.Lookup(s.Member)
	switch {
	case !known || record.Stopped || record.Run.Boot == s.Boot:
		verdict <- s.Boot
	case record.Run.Answers(s.Boot) && time.Since(c.answered[s.Member]) < answerMemory:
		verdict <- record.Run.Boot
	default:
		c.waiting[verdict] = s
		c.receive(s, c.ledger.Self())
	}
}

// receive answers a probe of this member, and passes on any other.
func (c *cloneDetector) receive(s stream.CloneProbe, from overlay.NodeID) {
	if len(c.seen) >= maxProbes {
		maps.DeleteFunc(c.seen, func(_ stream.CloneProbe, at time.Time) bool { return time.Since(at) >= probeMemory })
	}
	if time.Since(c.seen[s]) < probeMemory || len(c.seen) >= maxProbes || !c.ledger.IsMember(s.Member) {
		return
	}
	c.seen[s] = time.Now()
	keys := c.ledger.Keys(probePurpose)
	switch {
	case s.Member != c.ledger.Self():
		for peer, p := range c.ports.best() {
			if peer != from {
				p.send(stream.KindCloneProbe, s.Encode())
			}
		}
	case s.Other == s.Boot:
	case s.Other == 0:
		if s.Boot != c.run.Boot {
			c.answerClone(s.Boot)
		}
	case s.Boot == c.run.Boot && s.Signature == "":
		s.Signature = string(keys.Sign(s.Encode()))
		for _, p := range c.ports.all() {
			if p.Peer() == from {
				p.send(stream.KindCloneProbe, s.Encode())
			}
		}
	case s.Other == c.run.Boot && keys.Verify(c.ledger.Self(), s.Unsigned().Encode(), []byte(s.Signature)):
		c.warn()
	}
}

// merged looks at a record that is news.
func (c *cloneDetector) merged(record membership.Record) {
	if record.Doubted {
		return
	}
	if len(record.Run.Others) > 0 {
		c.answered[record.ID] = time.Now()
	}
	for verdict, s := range c.waiting {
		if s.Member == record.ID && (record.Run.Boot == s.Boot || record.Run.Answers(s.Boot)) {
			delete(c.waiting, verdict)
			verdict <- record.Run.Boot
		}
	}
}

// metOtherRun looks at another run's record of this member. One that does not name this run may be from the past.
func (c *cloneDetector) metOtherRun(other membership.Run) {
	if c.stopping || other.Boot == c.run.Boot {
		return
	}
	c.answerClone(other.Boot)
	if !other.Answers(c.run.Boot) {
		return
	}
	if c.opponent != other.Boot {
		c.opponent, c.rounds = other.Boot, 0
	}
	c.rounds++
	if c.rounds < provenRounds {
		return
	}
	// The other's uptime is understated by the record's journey, so at most one of the two finds itself the later.
	c.stopping = other.Uptime > time.Since(c.started) || c.rounds >= tieRounds && c.run.Boot > other.Boot
	if c.stopping {
		err := fmt.Errorf("another host was already running as %s, so this state folder is a copy: empty it, and join with an invite of its own", c.ledger.Name(c.ledger.Self()))
		c.scope.NewTimer(func() { c.halt(err) }).Set(lastWordTime)
	} else {
		c.warn()
	}
}

func (c *cloneDetector) answerClone(boot uint64) {
	c.run = c.run.WithOther(boot)
	c.gossip.Directory.Outdate()
	if c.answers.Allow() {
		c.publish()
	} else {
		c.answer.Within(answerInterval)
	}
}

func (c *cloneDetector) warn() {
	c.problems.Report(problem.Clone, fmt.Errorf("a second host has started as %s, so this node's state folder has been copied: %s", c.ledger.Name(c.ledger.Self()), cloneCure))
	c.calm.Set(cloneReminder)
}
