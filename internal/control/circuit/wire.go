// Package circuit carries control traffic between any two members, hop by hop on
// the links' reliable control streams. It needs no tunnel, so it serves whatever
// comes before or beside one: the tunnel's own handshake, joining, and gossip.
//
// A datagram is routed afresh at each relay and may be lost. A circuit is a
// reliable byte stream. Its opening message is routed like a datagram and leaves
// an entry at each relay; everything after follows the entries, so the far end
// needs no route back. A circuit is not repaired: when a link on its way goes,
// both ends get an error and the caller tries again.
//
// Relays can read, alter and forge all of it, the source included. Whoever uses
// a circuit brings their own authentication. Limits are shared out by the way that
// messages have come, so a flood in another's name costs that member nothing.
//
// Each message starts with its kind, and unknown kinds are skipped. Numbers are
// big-endian:
//
//	1 open      label (4), envelope
//	2 data      label (4), bytes
//	3 credit    label (4), bytes that the reader has consumed (4)
//	4 close     label (4), reason (1)
//	5 datagram  envelope, bytes
//
//	envelope    service (1), flags (1; bit 0: never ask for a route), hop limit (1),
//	            turn (1), source (4), destination (4), path length (1), link ids (2 each),
//	            route record length (1), ids of the nodes before the sender, nearest first (4 each)
//
// A label names a circuit on one link. Its low bit is set by the side that sent
// the opening message on that link, and clear in what the other side sends.
package circuit

import (
	"encoding/binary"
	"errors"

	"github.com/overlayd/overlayd/overlay"
)

// MaxPayload bounds a datagram, and the bytes in one data message.
const MaxPayload = 4096

// Service says what a circuit or datagram is for.
type Service uint8

// The services. Their values are part of the wire format.
const (
	Tunnel Service = iota + 1
	Admission
	Gossip
	Punch
	Links
)

type kind uint8

const (
	kindOpen kind = iota + 1
	kindData
	kindCredit
	kindClose
	kindDatagram
)

const (
	envelopeSize = 14
	flagQuiet    = 0x01
)

var errMalformed = errors.New("malformed circuit message")

// reason is why a circuit ended or a message was dropped. Its values are part of the wire format.
type reason uint8

const (
	reasonDone reason = iota
	reasonNoRoute
	reasonHopLimit
	reasonLinkDown
	reasonCongested
	reasonTooMany
	reasonOverrun
	reasonRate
	reasonMalformed
	reasonCount
)

// ErrNoRoute reports that this node, or a relay, knows no way to the destination.
var ErrNoRoute error = reasonNoRoute

var reasons = [reasonCount]struct{ counter, text string }{
	reasonDone:      {"", "closed by the far end"},
	reasonNoRoute:   {"control_no_route", "no route"},
	reasonHopLimit:  {"control_hop_limit", "too many relays on the way"},
	reasonLinkDown:  {"control_link_down", "a link on the way went down"},
	reasonCongested: {"control_congested", "a link on the way is congested"},
	reasonTooMany:   {"control_too_many", "a link on the way has too many circuits"},
	reasonOverrun:   {"control_overrun", "more was sent than the reader had room for"},
	reasonRate:      {"control_rate", "a link on the way is over its rate"},
	reasonMalformed: {"control_malformed", "malformed message"},
}

func (r reason) Error() string {
	if r >= reasonCount {
		return "closed for a reason that this version does not know"
	}
	return reasons[r].text
}

// envelope is what routes an opening message or a datagram.
type envelope struct {
	service  Service
	quiet    bool
	hopLimit uint8
	// turn picks among the ways on, so that each retry goes differently.
	turn     uint8
	from, to overlay.NodeID
	// path names a link for each relay still to come. Without it, relays use their tables.
	path   []overlay.LinkID
	record routeRecord
}

type message struct {
	kind     kind
	label    uint32
	envelope envelope
	credit   uint32
	reason   reason
	payload  []byte
}

func (m message) encode() []byte {
	b := append(make([]byte, 0, 5+envelopeSize+len(m.payload)), byte(m.kind))
	if m.kind != kindDatagram {
		b = binary.BigEndian.AppendUint32(b, m.label)
	}
	switch m.kind {
	case kindOpen, kindDatagram:
		b = m.envelope.append(b)
	case kindCredit:
		b = binary.BigEndian.AppendUint32(b, m.credit)
	case kindClose:
		b = append(b, byte(m.reason))
	case kindData:
	}
	return append(b, m.payload...)
}

// OpensTunnel reports whether a message begins a tunnel's handshake, which traffic is waiting for.
func OpensTunnel(message []byte) bool {
	const serviceAt = 5
	return len(message) > serviceAt && kind(message[0]) == kindOpen && Service(message[serviceAt]) == Tunnel
}

func (e envelope) append(b []byte) []byte {
	var flags byte
	if e.quiet {
		flags = flagQuiet
	}
	b = append(b, byte(e.service), flags, e.hopLimit, e.turn)
	b = binary.BigEndian.AppendUint32(b, uint32(e.from))
	b = binary.BigEndian.AppendUint32(b, uint32(e.to))
	b = append(b, byte(len(e.path)))
	for _, link := range e.path {
		b = binary.BigEndian.AppendUint16(b, uint16(link))
	}
	b = append(b, byte(len(e.record.nodes())))
	for _, node := range e.record.nodes() {
		b = binary.BigEndian.AppendUint32(b, uint32(node))
	}
	return b
}

// decode parses a message, whose payload then shares b. One of an unknown kind has only its kind.
func decode(b []byte) (m message, err error) {
	if len(b) == 0 {
		return m, errMalformed
	}
	m.kind, b = kind(b[0]), b[1:]
	if m.kind < kindOpen || m.kind > kindDatagram {
		return m, nil
	}
	if m.kind != kindDatagram {
		if len(b) < 4 {
			return m, errMalformed
		}
		m.label, b = binary.BigEndian.Uint32(b), b[4:]
	}
	switch {
	case m.kind == kindOpen:
		m.envelope, _, err = decodeEnvelope(b)
	case m.kind == kindDatagram:
		m.envelope, m.payload, err = decodeEnvelope(b)
	case m.kind == kindData:
		m.payload = b
	case m.kind == kindCredit && len(b) >= 4:
		m.credit = binary.BigEndian.Uint32(b)
	case m.kind == kindClose && len(b) >= 1:
		m.reason = reason(b[0])
	default:
		err = errMalformed
	}
	if len(m.payload) > MaxPayload {
		err = errMalformed
	}
	return m, err
}

func decodeEnvelope(b []byte) (e envelope, rest []byte, err error) {
	if len(b) < envelopeSize {
		return e, nil, errMalformed
	}
	e = envelope{
		service: Service(b[0]), quiet: b[1]&flagQuiet != 0, hopLimit: b[2], turn: b[3],
		from: overlay.NodeID(binary.BigEndian.Uint32(b[4:])),
		to:   overlay.NodeID(binary.BigEndian.Uint32(b[8:])),
	}
	hops, rest := int(b[12]), b[13:]
	if e.hopLimit > overlay.HopLimit || hops > overlay.MaxPathHops || len(rest) <= 2*hops {
		return e, nil, errMalformed
	}
	for i := range hops {
		e.path = append(e.path, overlay.LinkID(binary.BigEndian.Uint16(rest[2*i:])))
	}
	nodes, rest := int(rest[2*hops]), rest[2*hops+1:]
	if nodes > maxRouteRecord || len(rest) < 4*nodes {
		return e, nil, errMalformed
	}
	for i := range nodes {
		e.record[i] = overlay.NodeID(binary.BigEndian.Uint32(rest[4*i:]))
		if e.record[i] == 0 {
			return e, nil, errMalformed
		}
	}
	return e, rest[4*nodes:], nil
}
