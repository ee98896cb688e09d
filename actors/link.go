package actors

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/transport"
)

// catchUpPause is how long a link that is congested gets, before more of the ledger is written to it.
const catchUpPause = 20 * time.Millisecond

// link is the actor of one link. It keeps the neighbour's ledger up to date, and
// only then hands the link to the router and the roster.
type link struct {
	logger       *slog.Logger
	problems     *problem.Set
	ledger       *ledger.Ledger
	circuits     *circuit.Switch
	enforceRules func()
	router       *supervise.Ref[routerMessage]
	roster       *supervise.Ref[rosterMessage]
	restarted    *supervise.Topic[struct{}]
	draining     *supervise.Topic[bool]
	port         *port

	key identity.PublicKey // the neighbour's
	// greeted is set from the neighbour's hello on. It then has the ledger up to sent,
	// but for the lists in owed. ready is set once those have all been written.
	greeted, ready bool
	gossips        bool
	sent           ledger.Cursor
	owed           [][]byte
	// theirs holds the ends of the entries that the neighbour has sent since the last flush, which need not go back.
	theirs map[[16]byte]bool
	// flusher sends the entries that no other message has taken along.
	flusher, catcher *supervise.Timer
	pace             pace
}

func (l link) start(scope *supervise.Scope) supervise.Actor[linkMessage] {
	l.key, _ = identity.PeerKey(l.port.TLSState()) // The handshake has checked it.
	l.theirs = map[[16]byte]bool{}
	l.flusher, l.catcher = scope.NewTimer(l.flushBatch), scope.NewTimer(l.catchUp)
	scope.Defer(l.withdraw)
	scope.Go(func(ctx context.Context) {
		select {
		case <-l.port.drained:
			scope.Post(scope.Stop)
		case <-ctx.Done():
		}
	})
	scope.Watch(l.port.Changed, l.measured)
	l.restarted.Subscribe(scope, func() { l.announce(true) })
	l.draining.Subscribe(scope, l.announceDrain)
	watchLedger(scope, l.ledger, l.ledgerChanged)
	l.write(stream.KindHello, stream.Hello{Gossips: true, Summary: l.ledger.Snapshot().Summary()}.Encode())
	l.announceDrain()
	return &l
}

func (l *link) Receive(message linkMessage) {
	switch m := message.(type) {
	case received:
		l.problems.Refused(l.ledger.Name, l.port.Peer(), l.receive(m.Message))
	case send:
		l.flush() // A message goes behind whatever the ledger has gained.
		l.write(m.Kind, m.Data)
	}
}

func (l *link) receive(m transport.Message) error {
	switch {
	case forRouter(m):
		l.router.Tell(fromNeighbour{l.port, m})
	case forRoster(m):
		l.roster.Tell(fromNeighbour{l.port, m})
	case m.Kind == stream.KindDrain:
		l.drain()
	case m.Kind == stream.KindHello:
		return l.receiveHello(m.Data)
	case m.Kind == stream.KindEntries:
		return l.receiveEntries(m.Data)
	case m.Kind == stream.KindCircuit:
		l.circuits.Receive(circuitLink{l.port}, m.Data)
	}
	return nil
}

func forRouter(m transport.Message) bool {
	return m.InBand || m.Kind == stream.KindRouting || m.Kind == stream.KindEpoch
}

func forRoster(m transport.Message) bool {
	return m.Kind == stream.KindGossip || m.Kind == stream.KindDigest || m.Kind == stream.KindRecords || m.Kind == stream.KindCloneProbe
}

func (l *link) receiveHello(data []byte) error {
	theirs, err := stream.ParseHello(data)
	if err != nil || theirs.Answer && l.greeted {
		return err
	}
	ours := l.ledger.Snapshot()
	if !theirs.Answer {
		l.write(stream.KindHello, stream.Hello{Gossips: true, Answer: true, Summary: ours.Summary()}.Encode())
	}
	if !l.greeted {
		l.greeted, l.gossips = true, theirs.Gossips
		l.logUp()
		l.circuits.AddLink(circuitLink{l.port})
	}
	l.sent, l.owed = ours.Cursor(), l.lists(ours.Missing(theirs.Summary))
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
		l.write(stream.KindEntries, l.owed[0])
	}
	l.owed = nil
	if !l.ready {
		l.ready = true
		l.announce(false)
	}
	l.flush()
}

func (l *link) receiveEntries(data []byte) error {
	entries, err := stream.ParseList(data)
	if err != nil {
		return err
	}
	_, err = l.ledger.Add(entries...)
	l.enforceRules() // before a newcomer can have a tunnel
	if l.ledger.Snapshot().Cursor() > l.sent && len(l.theirs) < ledger.MaxEntries {
		for _, entry := range entries {
			l.theirs[endOf(entry)] = true
		}
	}
	return err
}

// endOf returns part of an entry's signature.
func endOf(entry []byte) (end [16]byte) {
	copy(end[:], entry[max(len(entry)-len(end), 0):])
	return end
}

// logUp takes the name from the handshake, since the ledger may not have it yet.
func (l *link) logUp() {
	if peer, err := l.ledger.Peer(l.port.TLSState()); err == nil {
		s := l.port.Stats()
		l.logger.Info("link up", "peer", peer.Name, "remote", s.Remote, "interface", s.Interface, "carrier", s.Carrier, "lane", s.Lane)
	}
}

func (l *link) announce(again bool) {
	if l.ready {
		l.router.Tell(linkReady{l.port, l.gossips, again})
		l.roster.Tell(linkReady{l.port, l.gossips, again})
	}
}

func (l *link) measured() { l.router.Tell(linkMeasured{l.port}) }

func (l *link) withdraw() {
	l.circuits.RemoveLink(circuitLink{l.port})
	l.router.Tell(linkClosed{l.port})
	l.roster.Tell(linkClosed{l.port})
}

func (l *link) ledgerChanged() {
	urgent := l.ledger.Snapshot().RevokedSince(l.sent) || !l.ledger.IsMember(l.port.Peer())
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
	return stream.EncodeLists(entries)
}

func (l *link) flushBatch() {
	l.flush()
	l.pace.spend(l.ledger.Snapshot().MemberCount())
}

func (l *link) flush() {
	if s := l.ledger.Snapshot(); l.greeted && s.Cursor() > l.sent {
		news := slices.DeleteFunc(s.Since(l.sent), func(entry []byte) bool { return l.theirs[endOf(entry)] })
		for _, list := range l.lists(news) {
			l.write(stream.KindEntries, list)
		}
		l.sent, l.theirs = s.Cursor(), map[[16]byte]bool{}
		l.flusher.Stop()
	}
}

func (l *link) write(kind byte, message []byte) {
	if err := l.port.Send(kind, message); err != nil {
		l.port.Close(err.Error())
	}
}
