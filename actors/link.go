package actors

import (
	"context"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/transport"
)

// catchUpPause is how long a link that is congested gets, before more of the ledger is written to it.
const catchUpPause = 20 * time.Millisecond

// link is the actor of one link. It keeps the neighbour's ledger up to date, and
// only then offers the link to the router and the roster.
type link struct {
	*core
	port *port
	key  identity.PublicKey // the neighbour's
	// greeted is set from the neighbour's hello on. It then has the ledger up to sent,
	// but for the lists in owed. ready is set once those have all been written.
	greeted, ready bool
	sent           ledger.Cursor
	owed           [][]byte
	// flusher sends the entries that no other message has taken along.
	flusher, catcher *supervise.Timer
	pace             pace
}

func (c *core) newLink(scope *supervise.Scope, p *port) *link {
	l := &link{core: c, port: p}
	l.key, _ = identity.PeerKey(p.TLSState()) // The handshake has checked it.
	l.flusher, l.catcher = scope.NewTimer(l.flushBatch), scope.NewTimer(l.catchUp)
	scope.Defer(l.withdraw)
	scope.Go(func(ctx context.Context) {
		select {
		case <-p.drained:
			scope.Post(scope.Stop)
		case <-ctx.Done():
		}
	})
	scope.Watch(p.Changed, l.measured)
	watchLedger(scope, c.ledger, l.ledgerChanged)
	l.write(kindHello, hello{summary: c.ledger.Snapshot().Summary()}.encode())
	l.announceDrain()
	return l
}

func (l *link) receive(m transport.Message) {
	p := l.port
	var err error
	switch {
	case m.InBand, m.Kind == kindRouting:
		l.router.Tell(func(r *router) { r.receive(p, m.Data) })
	case m.Kind == kindEpoch:
		var e epochs
		if e, err = parseEpochs(m.Data); err == nil {
			l.router.Tell(func(r *router) { r.receiveEpochs(p, e) })
		}
	case m.Kind == kindDrain:
		l.drain()
	case m.Kind == kindHello:
		err = l.receiveHello(m.Data)
	case m.Kind == kindEntries:
		err = l.receiveEntries(m.Data)
	case m.Kind == kindCircuit:
		l.circuits.Receive(circuitLink{p}, m.Data)
	case m.Kind == kindSurvey:
		l.roster.Tell(func(r *roster) { r.surveyed(p, m.Data) })
	case m.Kind == kindRecords:
		l.roster.Tell(func(r *roster) { r.merge(m.Data, p.Peer()) })
	case m.Kind == kindSighting:
		var s sighting
		if s, err = parseSighting(m.Data); err == nil {
			l.roster.Tell(func(r *roster) { r.copies.sighted(s, p.Peer()) })
		}
	}
	l.problems.refused(l.name, p.Peer(), err)
}

func (l *link) receiveHello(data []byte) error {
	theirs, err := parseHello(data)
	if err != nil || theirs.answer && l.greeted {
		return err
	}
	ours := l.ledger.Snapshot()
	if !theirs.answer {
		l.write(kindHello, hello{answer: true, summary: ours.Summary()}.encode())
	}
	if !l.greeted {
		l.greeted = true
		l.logUp()
		l.circuits.AddLink(circuitLink{l.port})
	}
	l.sent, l.owed = ours.Cursor(), l.lists(ours.Missing(theirs.summary))
	l.catchUp()
	return nil
}

// catchUp writes what is owed no faster than the link takes it, since a full ledger would overflow its backlog.
func (l *link) catchUp() {
	for ; len(l.owed) > 0; l.owed = l.owed[1:] {
		if l.port.Backlog() > congestedBytes {
			l.catcher.Set(catchUpPause)
			return
		}
		l.write(kindEntries, l.owed[0])
	}
	l.owed = nil
	if !l.ready {
		l.ready = true
		l.offerToRouter()
		l.roster.Tell(func(r *roster) { r.linkUp(l.port) })
	}
	l.flush()
}

func (l *link) receiveEntries(data []byte) error {
	entries, err := parseList(data)
	if err == nil {
		_, err = l.ledger.Add(entries...)
		l.enforceRules() // before a newcomer can have a tunnel
	}
	return err
}

// logUp takes the name from the handshake, since the ledger may not have it yet.
func (l *link) logUp() {
	if peer, err := l.ledger.Peer(l.port.TLSState()); err == nil {
		s := l.port.Stats()
		l.logger.Info("link up", "peer", peer.Name, "remote", s.Remote, "interface", s.Interface, "carrier", s.Carrier, "lane", s.Lane)
	}
}

func (l *link) offerToRouter() {
	if l.ready {
		l.router.Tell(func(r *router) { r.attach(l.port) })
	}
}

func (l *link) measured() { l.router.Tell(func(r *router) { r.measured(l.port) }) }

func (l *link) withdraw() {
	l.circuits.RemoveLink(circuitLink{l.port})
	l.router.Tell(func(r *router) { r.detach(l.port) })
	l.roster.Tell(func(r *roster) { r.linkDown(l.port) })
}

func (l *link) ledgerChanged() {
	urgent := l.ledger.Snapshot().RevokedSince(l.sent) || !l.isMember(l.port.Peer())
	if wait := l.pace.wait(); wait > 0 && !urgent {
		l.flusher.Within(wait)
		return
	}
	l.flushBatch()
	if err := l.shutOut(); err != nil {
		l.port.Close(err.Error())
	}
}

// shutOut asks the handshake, since a neighbour that has only just joined is not yet a member here either.
func (l *link) shutOut() error {
	if member, ok := l.ledger.Snapshot().Member(l.port.Peer()); ok && member.Key == l.key {
		return nil
	}
	if _, err := l.ledger.Peer(l.port.TLSState()); ledger.ShutOut(err) {
		return err
	}
	return nil
}

// lists encodes entries for the neighbour. One that has been revoked is told so, but not the new secret.
func (l *link) lists(entries [][]byte) [][]byte {
	if l.shutOut() != nil {
		entries = slices.DeleteFunc(entries, identity.IsSecret)
	}
	return encodeLists(entries)
}

// send writes a message behind whatever the ledger has gained.
func (l *link) send(kind byte, message []byte) {
	l.flush()
	l.write(kind, message)
}

func (l *link) flushBatch() {
	l.flush()
	l.pace.spend(l.ledger.Snapshot().MemberCount())
}

func (l *link) flush() {
	if s := l.ledger.Snapshot(); l.greeted && s.Cursor() > l.sent {
		for _, list := range l.lists(s.Since(l.sent)) {
			l.write(kindEntries, list)
		}
		l.sent = s.Cursor()
		l.flusher.Stop()
	}
}

func (l *link) write(kind byte, message []byte) {
	if err := l.port.Send(kind, message); err != nil {
		l.port.Close(err.Error())
	}
}
