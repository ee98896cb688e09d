package exzrp

import (
	"math"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/linkmap"
	"github.com/overlayd/overlayd/overlay/routing/internal/search"
	"github.com/overlayd/overlayd/overlay/routing/internal/sourceroute"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const (
	version = 1
	// maxWays is the most gateways that one BORDER leads to.
	maxWays = 1024
)

type kind uint64

const (
	kindHello kind = iota + 1
	kindStates
	kindAsk
	kindBorder
	kindSteer
	kindAnswer
	kindWatch
	kindChange
)

type message interface {
	deliver(p *protocol, now routing.Time, from overlay.NodeID)
}

// hello is what a node tells its neighbours of its place in the zones, whenever that changes.
type hello struct {
	// boot and serial order Hellos that come over different links.
	boot   uint32
	serial uint64
	leaf   bool
	// reach is how many hops of link states the sender needs.
	reach int
	// score is the sender's claim to be a temporary head, or zero if it makes none.
	score uint32
	zone  zone
}

type states []linkmap.Record

// way is the nodes that a message has still to visit.
type way = []overlay.NodeID

// ask is a request on its way to a head.
type ask struct {
	search.Request
	path sourceroute.Route
}

// border is a request on its way from a head to its gateways. An empty way makes the receiver one.
type border struct {
	ask
	head overlay.NodeID
	ways []way
}

// steer is a request on its way from the last head to the target.
type steer struct {
	ask
	way way
}

// answer brings a path back to its source.
type answer struct {
	class overlay.Class
	avoid search.Avoid
	back  way
	path  sourceroute.Route
}

// watchPath asks a path's relays to report changes, and gives its target the way back.
type watchPath struct {
	class overlay.Class
	path  sourceroute.Route
}

// change tells a source what has become of a hop: the one from path.From to next.
type change struct {
	target overlay.NodeID
	back   way
	next   overlay.NodeID
	path   sourceroute.Route
}

func begin(k kind, hops int) wire.Writer {
	return append(make(wire.Writer, 0, 96+12*hops), version, byte(k))
}

func (m hello) encode() []byte {
	w := begin(kindHello, 0)
	w.Uint(uint64(m.boot))
	w.Uint(m.serial)
	w.Bool(m.leaf)
	w.Count(m.reach)
	w.Uint(uint64(m.score))
	if w.Node(m.zone.id); m.zone.id != 0 {
		w.Node(m.zone.head)
		w.Uint(uint64(m.zone.kind))
		w.Count(m.zone.radius)
		w.Count(m.zone.distance)
		sourceroute.WriteNodes(&w, m.zone.backups.list())
	}
	return w
}

// encodeStates packs link states into as few messages as will hold them.
func encodeStates(m *linkmap.Map, origins []linkmap.Index) (messages [][]byte) {
	const full = routing.MaxMessageSize - linkmap.MaxRecordSize - 16
	for len(origins) > 0 {
		var records wire.Writer
		count := 0
		for ; count < len(origins) && len(records) < full; count++ {
			m.WriteRecord(&records, origins[count])
		}
		w := begin(kindStates, 0)
		w.Count(count)
		w.Raw(records)
		messages, origins = append(messages, w), origins[count:]
	}
	return messages
}

func (m ask) begin(k kind) wire.Writer {
	w := begin(k, m.path.Len())
	m.Write(&w)
	m.path.Write(&w)
	return w
}

func (m ask) encode() []byte { return m.begin(kindAsk) }

func (m border) encode() []byte {
	w := m.begin(kindBorder)
	w.Node(m.head)
	wire.WriteList(&w, m.ways, sourceroute.WriteNodes)
	return w
}

func (m steer) encode() []byte {
	w := m.begin(kindSteer)
	sourceroute.WriteNodes(&w, m.way)
	return w
}

func (m answer) encode() []byte {
	w := begin(kindAnswer, m.path.Len())
	w.Uint(uint64(m.class))
	sourceroute.WriteNodes(&w, m.avoid)
	sourceroute.WriteNodes(&w, m.back)
	m.path.Write(&w)
	return w
}

func (m watchPath) encode() []byte {
	w := begin(kindWatch, m.path.Len())
	w.Uint(uint64(m.class))
	m.path.Write(&w)
	return w
}

func (m change) encode() []byte {
	w := begin(kindChange, 0)
	w.Node(m.target)
	sourceroute.WriteNodes(&w, m.back)
	w.Node(m.next)
	m.path.Write(&w)
	return w
}

// decode returns no message, and no error, for a kind that it does not know.
func decode(data []byte) (message, error) {
	k, r, err := wire.Open(data, version)
	if err != nil {
		return nil, err
	}
	var m message
	switch kind(k) {
	case kindHello:
		m = readHello(r)
	case kindStates:
		m = states(linkmap.ReadRecords(r))
	case kindAsk:
		m = readAsk(r)
	case kindBorder:
		m = readBorder(r)
	case kindSteer:
		m = steer{readAsk(r), readWay(r)}
	case kindAnswer:
		m = answer{readClass(r), sourceroute.ReadNodes(r, search.MaxAvoid), readWay(r), readPath(r)}
	case kindWatch:
		m = watchPath{readClass(r), readPath(r)}
	case kindChange:
		m = readChange(r)
	default:
		return nil, nil
	}
	if err := r.Close(); err != nil {
		return nil, err
	}
	return m, nil
}

func readHello(r *wire.Reader) hello {
	m := hello{
		boot: r.Uint32(), serial: r.Uint(math.MaxUint64), leaf: r.Bool(),
		reach: readRadius(r), score: r.Uint32(),
	}
	if id := r.Node(); id != 0 {
		m.zone = zone{id: id, head: r.Node(), kind: headKind(r.Uint(uint64(temporary))), radius: readRadius(r), distance: int(r.Uint(radiusLimit + 1))}
		copy(m.zone.backups[:], sourceroute.ReadNodes(r, len(m.zone.backups)))
		if m.zone.head == 0 || m.zone.radius == 0 {
			r.Fail()
		}
	}
	return m
}

func readAsk(r *wire.Reader) ask {
	m := ask{search.ReadRequest(r), sourceroute.Read(r)}
	if m.path.From != m.Source {
		r.Fail()
	}
	return m
}

func readBorder(r *wire.Reader) border {
	m := border{ask: readAsk(r), head: r.Node()}
	m.ways = wire.ReadList(r, maxWays, func(r *wire.Reader) way { return sourceroute.ReadNodes(r, radiusLimit) })
	if m.head == 0 {
		r.Fail()
	}
	return m
}

func readChange(r *wire.Reader) change {
	m := change{r.Node(), readWay(r), r.Node(), sourceroute.Read(r)}
	if m.path.Len() > 1 || (m.path.Len() == 1 && m.path.Last() != m.next) {
		r.Fail()
	}
	return m
}

func readPath(r *wire.Reader) sourceroute.Route {
	t := sourceroute.Read(r)
	if t.Len() == 0 {
		r.Fail()
	}
	return t
}

func readRadius(r *wire.Reader) int          { return int(r.Uint(radiusLimit)) }
func readWay(r *wire.Reader) way             { return sourceroute.ReadNodes(r, sourceroute.MaxHops) }
func readClass(r *wire.Reader) overlay.Class { return overlay.Class(r.Uint(uint64(overlay.Critical))) }
