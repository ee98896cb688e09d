package actors

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/internal/trust/state"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

const (
	// newsDelay gathers news into one message, and so limits what a restless member can make others send.
	newsDelay = 25 * time.Millisecond
	// answerInterval limits how often others can make this node sign a new record.
	answerInterval = time.Second
	storeDelay     = 250 * time.Millisecond
	storeInterval  = 2 * time.Second
)

// roster is the membership actor. It keeps the directory of members' records in
// step with the rest of the mesh. What it does with them is in neighbours.go.
type roster struct {
	leaf, onlyPeers, onDemand bool
	started                   time.Time
	halt                      func(cause error)
	problems                  *problem.Set
	folder                    *state.Folder
	ledger                    *ledger.Ledger
	plane                     *forward.Plane
	circuits                  *circuit.Switch
	host                      *transport.Host
	ports                     *ports
	peers                     *supervise.Topic[[]string]
	offers                    *supervise.Topic[[]netip.Prefix]
	endpointsChanged          *supervise.Topic[struct{}]
	records                   *supervise.Topic[[]membership.Record]

	scope      *supervise.Scope
	directory  *membership.Directory
	gossip     *membership.Gossip
	neighbours *neighbours
	clones     *cloneDetector
	// news maps each member whose record is yet to be passed on to the neighbour that brought it.
	news map[overlay.NodeID]overlay.NodeID
	pace pace
	// exchanging holds the neighbours with an exchange under way, and whether another may be needed.
	exchanging map[overlay.NodeID]bool

	stored                state.Peers
	storedAt, publishedAt time.Time
	spread, answer, store *supervise.Timer
}

func (r roster) start(scope *supervise.Scope) supervise.Actor[rosterMessage] {
	r.scope, r.news, r.exchanging = scope, map[overlay.NodeID]overlay.NodeID{}, map[overlay.NodeID]bool{}
	r.offers.Subscribe(scope, r.publish)
	r.endpointsChanged.Subscribe(scope, r.publish)
	r.spread, r.answer, r.store = scope.NewTimer(r.spreadNews), scope.NewTimer(r.publish), scope.NewTimer(r.storePeers)
	r.clones = newCloneDetector(&r)
	r.directory = membership.NewDirectory(r.ledger.Self(), r.ledger.Keys(membership.Purpose), r.profile(nil), r.ledger.Identity().Now())
	var err error
	r.stored, err = r.folder.Peers()
	r.problems.Report(problem.Peers, err)
	for _, notice := range r.stored.Records {
		_, _, _ = r.directory.Merge(notice) // its member may have been revoked since
	}
	r.neighbours = newNeighbours(&r)
	r.directory.OnOtherRun = r.clones.metOtherRun
	r.startGossip()
	scope.Defer(r.storePeers)
	watchLedger(scope, r.ledger, func() {
		r.directory.DropRevoked()
		r.neighbours.reviewSoon()
	})
	for _, p := range r.ports.all() {
		r.sendDigest(p)
	}
	r.neighbours.review()
	return &r
}

func (r *roster) Receive(message rosterMessage) {
	switch m := message.(type) {
	case linkReady:
		r.linkUp(m.port)
	case linkClosed:
		r.linkDown(m.port)
	case fromNeighbour:
		r.receive(m.port, m.Message)
	case datagram:
		switch m.service {
		case circuit.Gossip:
			r.gossip.Receive(m.payload)
		case circuit.Punch:
			r.neighbours.punchAsked(m.payload)
		}
	case circuitOpened:
		r.gossip.Accept(m.conn)
	case tunnelKeyed:
		r.neighbours.reviewSoon()
	case peerLost:
		r.lost(m.peer)
	case checkClone:
		r.clones.check(m.probe, m.verdict)
	case cancelCheck:
		delete(r.clones.waiting, m.verdict)
	case cloneProven:
		r.clones.receive(m.probe, r.ledger.Self())
	case listEndpoints:
		m.reply <- r.knownEndpoints()
	}
}

func (r *roster) receive(p *port, m transport.Message) {
	switch m.Kind {
	case stream.KindDigest:
		r.receiveDigest(p, m.Data)
	case stream.KindRecords:
		r.merge(m.Data, p.Peer())
	case stream.KindCloneProbe:
		probe, err := stream.ParseCloneProbe(m.Data)
		if r.problems.Refused(r.ledger.Name, p.Peer(), err); err == nil {
			r.clones.receive(probe, p.Peer())
		}
	}
}

func (r *roster) profile(keeps []overlay.NodeID) membership.Profile {
	return membership.Profile{Leaf: r.leaf, Endpoints: r.host.Endpoints(), Prefixes: r.offers.Latest(), Keeps: keeps, Run: r.clones.own()}
}

// publish signs a new record, if there is anything new to say.
func (r *roster) publish() {
	if _, news := r.directory.Publish(r.profile(r.neighbours.keeps)); news {
		r.publishedAt = time.Now()
		r.passOn(r.ledger.Self(), r.ledger.Self())
	}
}

// merge takes in a list of notices, from a neighbour or else from zero.
func (r *roster) merge(list []byte, from overlay.NodeID) {
	notices, err := stream.ParseList(list)
	r.problems.Refused(r.ledger.Name, from, err)
	for _, notice := range notices {
		// A record can outrun its member's revocation, so one that fails is no fault of the sender's.
		_, _ = r.mergeNotice(notice, from)
	}
}

func (r *roster) mergeNotice(notice []byte, from overlay.NodeID) (membership.Record, error) {
	record, news, err := r.directory.Merge(notice)
	if news {
		r.passOn(record.ID, from)
		r.clones.merged(record)
	}
	if r.directory.Outranked() {
		r.answer.Within(answerInterval - time.Since(r.publishedAt))
	}
	return record, err
}

func (r *roster) passOn(id, from overlay.NodeID) {
	r.news[id] = from
	wait := r.pace.wait()
	r.spread.Within(max(newsDelay, wait))
	r.neighbours.reviewer.Within(max(reviewDelay, wait/4)) // A review reads every record.
}

func (r *roster) spreadNews() {
	for peer, p := range r.ports.best() {
		var notices [][]byte
		for _, id := range slices.Sorted(maps.Keys(r.news)) {
			if record, ok := r.directory.Lookup(id); ok && r.news[id] != peer {
				notices = append(notices, record.Notice())
			}
		}
		for _, list := range stream.EncodeLists(notices) {
			p.send(stream.KindRecords, list)
		}
	}
	clear(r.news)
	r.pace.spend(r.ledger.Snapshot().MemberCount())
}

func (r *roster) linkUp(p *port) {
	r.sendDigest(p)
	r.neighbours.reviewSoon()
}

func (r *roster) linkDown(p *port) {
	if other := r.ports.best()[p.Peer()]; other != nil {
		r.sendDigest(other) // news may have gone down with the link
	} else if errors.Is(p.Err(), transport.ErrSpare) {
		r.neighbours.chooser.Forget(p.Peer())
	} else {
		r.lost(p.Peer())
	}
	r.neighbours.reviewSoon()
}

// lost notes that a member could not be found. Where routes are not kept to
// everyone, this is how the rest of the mesh learns that it may be down.
func (r *roster) lost(id overlay.NodeID) {
	if r.onDemand {
		r.doubt(id)
	}
}

func (r *roster) doubt(id overlay.NodeID) {
	if _, news := r.directory.Doubt(id); news {
		r.passOn(id, r.ledger.Self())
	}
}

// view describes the mesh as it is now.
func (r *roster) view() membership.View {
	members, linked, routes := r.ledger.Snapshot().MemberCount(), r.ports.linked(), r.plane.Table().Routes
	return membership.View{Members: members, Linked: linked, Talking: r.plane.Peers(), Reachable: func(id overlay.NodeID) bool {
		if r.onDemand {
			record, known := r.directory.Lookup(id)
			return linked[id] || len(linked) > 0 && known && !record.Doubted
		}
		return linked[id] || routes[id].Usable()
	}}
}

func (r *roster) storeSoon() { r.store.Within(max(storeDelay, storeInterval-time.Since(r.storedAt))) }

func (r *roster) storePeers() {
	peers := state.Peers{Seeds: r.stored.Seeds}
	for _, record := range r.neighbours.chooser.Remembered() {
		record.Doubted = false
		peers.Records = append(peers.Records, record.Notice())
	}
	if slices.EqualFunc(peers.Records, r.stored.Records, slices.Equal) {
		return
	}
	err := r.folder.SavePeers(peers)
	r.storedAt = time.Now()
	if err == nil {
		r.stored = peers
	} else {
		r.store.Within(storeRetry)
	}
	r.problems.Report(problem.Peers, err)
}

// knownEndpoints lists where members were last found, for a node that can make no link.
func (r *roster) knownEndpoints() []string {
	endpoints := slices.Clone(r.stored.Seeds)
	for _, record := range r.neighbours.chooser.Remembered() {
		for _, e := range record.Endpoints {
			endpoints = append(endpoints, e.Addr.String())
		}
	}
	return endpoints
}
