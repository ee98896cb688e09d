package actors

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// A member that links with a boot other than its record's has either restarted or
// been copied. The link is held back, and the sighting is flooded. If the
// earlier run is alive it signs a record that names the new boot, and the link
// is refused before it has carried anything. If no such record comes, it was a restart.
//
// Anyone can make up a sighting, so the earlier run believes none. Before its link
// is closed, the copy is asked to sign the two boots, and that is flooded too.
//
// A copy can still get in, as when the mesh is split. The two runs then meet each
// other's records, each names the other, and the one that started later stops.
const (
	// vetTime is how long the earlier run has to answer, and so what a restart costs.
	vetTime = 750 * time.Millisecond
	// A sighting is passed on once in sightingMemory. The answer to it counts for longer, to cover those that were not.
	sightingMemory = 2 * time.Second
	answerMemory   = sightingMemory + time.Second
	// maxSightings bounds those remembered, and so how many a hostile member can have flooded.
	maxSightings = 1024
	// One answer may be from a run that has stopped since, so it takes provenRounds to show that two are alive.
	// After tieRounds they are taken to have started together, and the higher boot stops.
	provenRounds = 2
	tieRounds    = 4
	// lastWordTime lets a copy's last record reach the other run, for its log.
	lastWordTime = 4 * newsDelay
	// copyReminder is how long a copy stays in status after its last sign, and out of the log.
	copyReminder = 10 * time.Minute

	sightingPurpose identity.Purpose = "sighting"

	copyCure = "stop the copy, empty its state folder, and join it with an invite of its own"
)

// sighting says that a member has turned up with a boot. With a rival, it asks that
// run to sign for having heard of another. A boot is random, so the signature shows
// that the run was alive after its rival began.
type sighting struct {
	member      overlay.NodeID
	boot, rival uint64
	signature   string
}

func (s sighting) unsigned() sighting {
	s.signature = ""
	return s
}

func (s sighting) encode() []byte {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, uint32(s.member)), s.boot)
	if s.rival == 0 {
		return b
	}
	return append(binary.BigEndian.AppendUint64(b, s.rival), s.signature...)
}

func parseSighting(b []byte) (s sighting, err error) {
	text := cryptobyte.String(b)
	if !text.ReadUint32((*uint32)(&s.member)) || !text.ReadUint64(&s.boot) {
		return sighting{}, errMalformed
	}
	if text.ReadUint64(&s.rival) && s.rival != 0 && len(text) >= routing.SignatureSize {
		s.signature = string(text[:routing.SignatureSize])
	}
	return s, nil
}

// vet reports whether a new link may be used, and closes it if it leads to a copy. It blocks for at most twice vetTime.
func (c *core) vet(l *transport.Link) bool {
	open := c.ports.all()
	known := func(p *port) bool { return p.Peer() == l.Peer() && p.PeerBoot() == l.PeerBoot() }
	if len(open) == 0 || slices.ContainsFunc(open, known) {
		return true // There is nobody to ask, or no need.
	}
	s, verdict := sighting{member: l.Peer(), boot: l.PeerBoot()}, make(chan uint64, 1)
	if c.roster.Offer(func(r *roster) { r.copies.vet(s, verdict) }) {
		defer c.roster.Tell(func(r *roster) { delete(r.copies.waiting, verdict) })
	}
	timeout := time.NewTimer(vetTime)
	defer timeout.Stop()
	select {
	case s.rival = <-verdict:
		if s.rival != s.boot {
			err := fmt.Errorf("two hosts are running as %s, so its state folder has been copied: %s", c.name(l.Peer()), copyCure)
			c.problems.copies.Do(func() { c.logger.Warn("link refused", "address", l.Stats().Remote.Addr(), "reason", err) })
			c.refuseCopy(l, s, err.Error())
		}
		return s.rival == s.boot
	case <-timeout.C:
		return true
	case <-l.Done():
		return false
	}
}

// refuseCopy has a copy sign its sighting, for the earlier run to see, and closes its link.
func (c *core) refuseCopy(l *transport.Link, s sighting, reason string) {
	defer l.Close(reason)
	defer time.AfterFunc(vetTime, func() { l.Close(reason) }).Stop()
	for err := l.Send(kindSighting, s.encode()); err == nil; {
		var m transport.Message
		if m, err = l.Receive(); m.Kind != kindSighting {
			continue
		}
		if answer, _ := parseSighting(m.Data); answer.signature != "" && answer.unsigned() == s {
			c.roster.Offer(func(r *roster) { r.copies.sighted(answer, c.self) })
			return
		}
	}
}

// copies is the part of the roster that tells a copied state folder from a restart.
type copies struct {
	*roster
	run membership.Run
	// waiting holds the sighting of each link that is being vetted, by where its verdict goes.
	waiting map[chan<- uint64]sighting
	// seen holds when each sighting was passed on, and answered when each member's record last came with rivals.
	seen     map[sighting]time.Time
	answered map[overlay.NodeID]time.Time
	answers  *rate.Limiter
	// rounds counts the answers from the run with the boot opponent.
	opponent uint64
	rounds   int
	stopping bool
	calm     *supervise.Timer
}

func newCopies(r *roster) *copies {
	c := &copies{
		roster: r, run: membership.Run{Boot: r.host.Boot()}, answers: rate.NewLimiter(rate.Every(answerInterval), 2*tieRounds),
		waiting: map[chan<- uint64]sighting{}, seen: map[sighting]time.Time{}, answered: map[overlay.NodeID]time.Time{},
	}
	c.calm = r.scope.NewTimer(func() { c.problems.report(copyProblem, nil) })
	return c
}

// own returns this run, for a record.
func (c *copies) own() membership.Run {
	c.run.Uptime = time.Since(c.started)
	return c.run
}

// vet gives as its verdict the boot of the run that is the member.
func (c *copies) vet(s sighting, verdict chan<- uint64) {
	record, known := c.directory.Lookup(s.member)
	switch {
	case !known || record.Run.Boot == s.boot:
		verdict <- s.boot
	case record.Run.Answers(s.boot) && time.Since(c.answered[s.member]) < answerMemory:
		verdict <- record.Run.Boot
	default:
		c.waiting[verdict] = s
		c.sighted(s, c.self)
	}
}

// sighted answers a sighting of this member, and passes on any other.
func (c *copies) sighted(s sighting, from overlay.NodeID) {
	if len(c.seen) >= maxSightings {
		maps.DeleteFunc(c.seen, func(_ sighting, at time.Time) bool { return time.Since(at) >= sightingMemory })
	}
	if time.Since(c.seen[s]) < sightingMemory || len(c.seen) >= maxSightings || !c.isMember(s.member) {
		return
	}
	c.seen[s] = time.Now()
	keys := c.ledger.Keys(sightingPurpose)
	switch {
	case s.member != c.self:
		for peer, p := range c.bestPorts() {
			if peer != from {
				p.send(kindSighting, s.encode())
			}
		}
	case s.rival == s.boot:
	case s.rival == 0:
		if s.boot != c.run.Boot {
			c.answerRival(s.boot)
		}
	case s.boot == c.run.Boot && s.signature == "":
		s.signature = string(keys.Sign(s.encode()))
		for _, p := range c.ports.all() {
			if p.Peer() == from {
				p.send(kindSighting, s.encode())
			}
		}
	case s.rival == c.run.Boot && keys.Verify(c.self, s.unsigned().encode(), []byte(s.signature)):
		c.warn()
	}
}

// merged looks at a record that is news.
func (c *copies) merged(record membership.Record) {
	if record.Doubted {
		return
	}
	if len(record.Run.Rivals) > 0 {
		c.answered[record.ID] = time.Now()
	}
	for verdict, s := range c.waiting {
		if s.member == record.ID && (record.Run.Boot == s.boot || record.Run.Answers(s.boot)) {
			delete(c.waiting, verdict)
			verdict <- record.Run.Boot
		}
	}
}

// rivalled looks at another run's record of this member. One that does not name this run may be from the past.
func (c *copies) rivalled(other membership.Run) {
	if c.stopping || other.Boot == c.run.Boot {
		return
	}
	c.answerRival(other.Boot)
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
		err := fmt.Errorf("another host was already running as %s, so this state folder is a copy: empty it, and join with an invite of its own", c.name(c.self))
		c.scope.NewTimer(func() { c.halt(err) }).Set(lastWordTime)
	} else {
		c.warn()
	}
}

func (c *copies) answerRival(boot uint64) {
	c.run = c.run.WithRival(boot)
	c.directory.Outdate()
	if c.answers.Allow() {
		c.publish()
	} else {
		c.answer.Within(answerInterval)
	}
}

func (c *copies) warn() {
	c.problems.report(copyProblem, fmt.Errorf("a second host has started as %s, so this node's state folder has been copied: %s", c.name(c.self), copyCure))
	c.calm.Set(copyReminder)
}
