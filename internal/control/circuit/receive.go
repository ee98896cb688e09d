package circuit

import (
	"github.com/overlayd/overlayd/overlay/routing"
)

// Receive handles a message from a link that has been added, and may keep its bytes.
func (s *Switch) Receive(link Link, data []byte) {
	if upcall := s.receive(link, data); upcall != nil {
		upcall()
	}
}

// receive returns what is left to do once the lock is released, if anything.
func (s *Switch) receive(link Link, data []byte) (upcall func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	in := s.portOf(link)
	m, err := decode(data)
	switch {
	case in == nil:
		s.drops[reasonLinkDown]++
	case err != nil:
		s.drops[reasonMalformed]++
	case (m.kind == kindOpen || m.kind == kindDatagram) && !in.ration.take(m.envelope.record):
		s.drops[reasonRate]++
	case m.kind == kindOpen:
		return s.receiveOpen(in, m.label^ours, m.envelope.cameOver(in))
	case m.kind == kindDatagram:
		return s.receiveDatagram(in, m.envelope.cameOver(in), m.payload)
	case m.kind == kindData || m.kind == kindCredit || m.kind == kindClose:
		// A circuit that has just ended here may still have messages on their way.
		if l := in.legs[m.label^ours]; l != nil {
			s.follow(l, m)
		}
	}
	return nil
}

func (e envelope) cameOver(in *port) envelope {
	e.record = e.record.through(in.link.Peer())
	return e
}

func (s *Switch) receiveOpen(in *port, label uint32, e envelope) (upcall func()) {
	if label&ours != 0 || in.legs[label] != nil {
		s.drops[reasonMalformed]++
		return nil
	}
	l := s.addLeg(in, label, e.record)
	if e.to == s.config.Self {
		conn := newConn(s, l, e.from)
		return func() { s.config.Accept(e.service, conn) }
	}
	out, e, why := s.relay(e, in)
	if out == nil {
		s.abort(l, why)
		if why == reasonNoRoute && !e.quiet {
			s.config.WantRoute(routing.Demand{To: e.to, Transit: true})
		}
		return nil
	}
	l.other = s.extend(out, e)
	l.other.other = l
	return nil
}

func (s *Switch) receiveDatagram(in *port, e envelope, payload []byte) (upcall func()) {
	if e.to == s.config.Self {
		return func() { s.config.Deliver(e.service, e.from, payload) }
	}
	if out, e, why := s.relay(e, in); out != nil {
		s.sendDatagram(out, e, payload)
	} else {
		s.drops[why]++
	}
	return nil
}

// relay is choose for another node's envelope. With no link to go on by, it says why.
func (s *Switch) relay(e envelope, in *port) (*port, envelope, reason) {
	if e.hopLimit == 0 {
		return nil, e, reasonHopLimit
	}
	e.hopLimit--
	out, e := s.choose(e, in)
	switch {
	case out == nil:
		return nil, e, reasonNoRoute
	case out.link.Congested():
		return nil, e, reasonCongested
	}
	return out, e, reasonDone
}

func (s *Switch) sendDatagram(out *port, e envelope, payload []byte) {
	if out.link.Congested() {
		s.drops[reasonCongested]++
		return
	}
	out.link.Send(message{kind: kindDatagram, envelope: e, payload: payload}.encode())
}

// follow takes a message one step along its circuit.
func (s *Switch) follow(l *leg, m message) {
	switch {
	case m.kind == kindClose:
		l.closed(m.reason)
	case l.conn != nil:
		l.conn.receive(m)
	case l.other.port.link.Congested():
		s.abort(l, reasonCongested)
	default:
		l.other.send(m)
	}
}
