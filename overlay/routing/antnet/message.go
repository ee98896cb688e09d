package antnet

import (
	"slices"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

const version = 1

// The kinds have the paper's numbers.
const (
	kindHello = 1 + iota
	kindInit
	kindEcho
	kindDB
	kindDBEcho
	kindReinit
)

// maxHops is the most links in a stack or a trail: what a frame can name.
const maxHops = overlay.MaxPathHops + 1

type message interface{ encode() []byte }

// hello is ANT_HELLO, or its mirror image.
type hello struct {
	reply bool
	mark  mark
	leaf  bool
}

// ant is ANT_INIT. A forager has a target; the others belong to a round.
type ant struct {
	target    overlay.NodeID
	round     round
	signature []byte
	stack     stack
}

// echo is ANT_ECHO: an ant on its way back from end, now at stack[at].
type echo struct {
	ant
	end overlay.NodeID
	at  int
}

// tableRequest is ANT_DB, and tablePart is ANT_DB_ECHO.
type (
	tableRequest struct{ round round }
	tablePart    struct {
		round round
		ways  []way
	}
)

// reinit is ANT_REINIT.
type reinit struct{ round round }

func (h hello) encode() []byte {
	w := wire.Begin(version, kindHello)
	w.Bool(h.reply)
	w.Uint(uint64(h.mark))
	w.Bool(h.leaf)
	return w
}

func (a ant) encode() []byte { return a.write(kindInit, a.signature) }

func (e echo) encode() []byte {
	w := e.write(kindEcho, nil)
	w.Node(e.end)
	w.Count(e.at)
	return w
}

func (a ant) write(kind uint64, signature []byte) wire.Writer {
	w := slices.Grow(wire.Begin(version, kind), len(signature)+14*len(a.stack))
	w.Node(a.target)
	if a.target == 0 {
		a.round.write(&w)
		w.Raw(signature)
	}
	w.Count(len(a.stack))
	for _, v := range a.stack {
		w.Node(v.node)
		w.Link(v.out)
		w.Link(v.back)
		w.Uint(uint64(v.mark))
		v.writeLength(&w)
	}
	return w
}

func (t tableRequest) encode() []byte { return t.round.begin(kindDB) }

func (m reinit) encode() []byte { return m.round.begin(kindReinit) }

func (t tablePart) encode() []byte {
	w, size := t.round.begin(kindDBEcho), 0
	for _, way := range t.ways {
		size += 8 + 3*len(way.hops)
	}
	w = slices.Grow(w, size)
	for _, way := range t.ways {
		way.writeLength(&w)
		w.Count(len(way.hops))
		for _, hop := range way.hops {
			w.Link(hop.Link)
			w.Node(hop.To)
		}
	}
	return w
}

func (r round) begin(kind uint64) wire.Writer {
	w := wire.Begin(version, kind)
	r.write(&w)
	return w
}

func (r round) write(w *wire.Writer) {
	w.Uint(uint64(r.number))
	w.Node(r.root)
	w.Bool(r.chosen)
}

func (l length) writeLength(w *wire.Writer) {
	w.Uint(uint64(l.rtt))
	w.Uint(uint64(l.penalty))
}

// decode returns no message and no error for a kind that it does not know.
func decode(data []byte) (message, error) {
	kind, r, err := wire.Open(data, version)
	if err != nil {
		return nil, err
	}
	var m message
	switch kind {
	case kindHello:
		m = hello{reply: r.Bool(), mark: readMark(r), leaf: r.Bool()}
	case kindInit:
		m = readAnt(r, routing.SignatureSize)
	case kindEcho:
		m = readEcho(r)
	case kindDB:
		m = tableRequest{readRound(r)}
	case kindDBEcho:
		m = readTablePart(r)
	case kindReinit:
		m = reinit{readRound(r)}
	default:
		return nil, nil
	}
	return m, r.Close()
}

func readAnt(r *wire.Reader, signatureSize int) ant {
	a := ant{target: r.Node()}
	if a.target == 0 {
		a.round, a.signature = readRound(r), r.Raw(signatureSize)
	}
	count := r.Count(maxHops)
	a.stack = make(stack, 0, count+1)
	for range count {
		v := visit{node: r.Node(), out: r.Link(), back: r.Link(), mark: readMark(r), length: readLength(r)}
		if v.node == 0 || a.stack.has(v.node) {
			r.Fail()
		}
		a.stack = append(a.stack, v)
	}
	if count == 0 || (a.target == 0 && a.stack[0].node != a.round.root) {
		r.Fail()
	}
	return a
}

func readEcho(r *wire.Reader) echo {
	e := echo{ant: readAnt(r, 0), end: r.Node(), at: int(r.Uint(maxHops))}
	if e.at >= len(e.stack) || e.end == 0 || e.stack.has(e.end) || (e.target != 0 && e.target != e.end) {
		r.Fail()
	}
	return e
}

func readTablePart(r *wire.Reader) tablePart {
	t := tablePart{round: readRound(r)}
	for len(r.Rest()) > 0 {
		w := way{length: readLength(r)}
		count := r.Count(maxHops)
		w.hops = make([]routing.Hop, 0, count+1) // with room for the receiver's own hop
		for range count {
			hop := routing.Hop{Link: r.Link(), To: r.Node()}
			if hop.To == 0 || w.crosses(hop.To) {
				r.Fail()
			}
			w.hops = append(w.hops, hop)
		}
		if count == 0 {
			r.Fail()
		}
		t.ways = append(t.ways, w)
	}
	return t
}

func readRound(r *wire.Reader) round {
	id := round{number: r.Uint32(), root: r.Node(), chosen: r.Bool()}
	if id.root == 0 {
		r.Fail()
	}
	return id
}

func readMark(r *wire.Reader) mark { return mark(r.Uint(markMask)) }

func readLength(r *wire.Reader) length {
	return length{rtt: routing.Cost(r.Uint(uint64(maxRTT))), penalty: routing.Cost(r.Uint(uint64(maxPenalty)))}
}
