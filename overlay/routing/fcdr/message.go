package fcdr

import (
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	version = 1
	// maxListed is the most neighbours, and maxHelloRoles the most roles, in one Hello.
	maxListed     = 1024
	maxHelloRoles = 2048
)

type kind uint64

const (
	kindRREQ kind = iota + 1
	kindRREP
	kindHello
	kindRRES
	kindRESF
	kindRESR
	kindRESC
	kindRERR
	kindKEEP
)

type message interface {
	encode() []byte
	deliver(p *protocol, now routing.Time, from overlay.NodeID)
}

// rreq is a route request, with the way that it has come.
type rreq struct {
	search.Request
	path sourceroute.Route
}

// notice is a message that travels along a route, which neighbours of the route overhear: RREP, RESC, RERR or KEEP.
type notice struct {
	kind   kind
	id     uint32
	origin int
	path   sourceroute.Route
}

// hello tells a neighbour of the sender's roles, and of its neighbours if it relays and they have changed.
type hello struct {
	lists      bool
	neighbours []overlay.NodeID
	roles      []routeRole
}

type routeRole struct {
	routeKey
	standing
}

// rres looks for a way round a break.
type rres struct {
	attemptKey
	id     uint32
	failed overlay.NodeID
	// breakPlace is that of the primary node before the break. Place is that of
	// the last node with a place to pass the message on.
	breakPlace, place int
	path              sourceroute.Route
}

// resf says that no way round leads through the sender.
type resf struct{ attemptKey }

// resr brings back a way round.
type resr struct {
	attemptKey
	path sourceroute.Route
}

func begin(k kind, hops int) wire.Writer {
	return append(make(wire.Writer, 0, 96+10*hops), version, byte(k))
}

func (m rreq) encode() []byte {
	w := begin(kindRREQ, m.path.Len())
	m.Write(&w)
	m.path.Write(&w)
	return w
}

func (m notice) encode() []byte {
	w := begin(m.kind, m.path.Len())
	w.Uint(uint64(m.id))
	w.Count(m.origin)
	m.path.Write(&w)
	return w
}

func (m hello) encode() []byte {
	w := begin(kindHello, 0)
	if w.Bool(m.lists); m.lists {
		sourceroute.WriteNodes(&w, m.neighbours)
	}
	w.Count(len(m.roles))
	for _, r := range m.roles {
		r.write(&w)
		w.Uint(uint64(r.role))
		w.Count(r.place)
	}
	return w
}

func (m rres) encode() []byte {
	w := begin(kindRRES, m.path.Len())
	m.write(&w)
	w.Uint(uint64(m.id))
	w.Node(m.failed)
	w.Count(m.breakPlace)
	w.Count(m.place)
	m.path.Write(&w)
	return w
}

func (m resf) encode() []byte {
	w := begin(kindRESF, 0)
	m.write(&w)
	return w
}

func (m resr) encode() []byte {
	w := begin(kindRESR, m.path.Len())
	m.write(&w)
	m.path.Write(&w)
	return w
}

func (k routeKey) write(w *wire.Writer) {
	w.Node(k.source)
	w.Node(k.target)
}

func (k attemptKey) write(w *wire.Writer) {
	k.routeKey.write(w)
	w.Uint(uint64(k.attempt))
}

// decode returns no message, and no error, for a kind that it does not know.
func decode(data []byte) (message, error) {
	k, r, err := wire.Open(data, version)
	if err != nil {
		return nil, err
	}
	var m message
	switch k := kind(k); k {
	case kindRREQ:
		m = rreq{search.ReadRequest(r), sourceroute.Read(r)}
	case kindRREP, kindRESC, kindRERR, kindKEEP:
		m = readNotice(r, k)
	case kindHello:
		m = readHello(r)
	case kindRRES:
		m = rres{readAttemptKey(r), r.Uint32(), r.Node(), readPlace(r), readPlace(r), sourceroute.Read(r)}
	case kindRESF:
		m = resf{readAttemptKey(r)}
	case kindRESR:
		m = resr{readAttemptKey(r), sourceroute.Read(r)}
	default:
		return nil, nil
	}
	if err := r.Close(); err != nil {
		return nil, err
	}
	return m, nil
}

func readNotice(r *wire.Reader, k kind) notice {
	m := notice{k, r.Uint32(), readPlace(r), sourceroute.Read(r)}
	if end := m.path.Len(); end == 0 || m.origin > end || (k == kindRREP) != (m.origin == end) || (k == kindKEEP && m.origin != 0) {
		r.Fail()
	}
	return m
}

func readHello(r *wire.Reader) hello {
	m := hello{lists: r.Bool()}
	if m.lists {
		m.neighbours = sourceroute.ReadNodes(r, maxListed)
	}
	for range r.Count(maxHelloRoles) {
		m.roles = append(m.roles, routeRole{readRouteKey(r), standing{role(r.Uint(uint64(primary))), readPlace(r)}})
	}
	return m
}

func readPlace(r *wire.Reader) int             { return int(r.Uint(sourceroute.MaxHops)) }
func readRouteKey(r *wire.Reader) routeKey     { return routeKey{r.Node(), r.Node()} }
func readAttemptKey(r *wire.Reader) attemptKey { return attemptKey{readRouteKey(r), r.Uint32()} }
