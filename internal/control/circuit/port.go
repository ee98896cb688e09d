package circuit

import "slices"

const (
	// maxCircuits bounds the circuits opened over a link in each direction. One
	// more ends the oldest of those that crowd it, so abandoned circuits cannot shut out new ones.
	maxCircuits = 512
	// ours is the bit of a label that says which side opened the circuit on this link.
	ours = 1
)

// port is a link, with the circuits that cross it.
type port struct {
	link      Link
	ration    ration
	legs      map[uint32]*leg
	byAge     [2][]*leg // indexed by the label's low bit
	lastLabel uint32
}

// leg is a circuit's passage over one link. It leads to another leg at a relay, or to a Conn at an end.
type leg struct {
	port   *port
	label  uint32      // as this node sends it
	record routeRecord // by which the circuit came to this node
	other  *leg
	conn   *Conn
}

// AddLink makes a link available to circuits. If it already was, those on it are broken.
func (s *Switch) AddLink(link Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &port{link: link, legs: map[uint32]*leg{}, lastLabel: ours}
	if old := s.ports[link.ID()]; old != nil {
		p.lastLabel = old.lastLabel
		s.removePort(old)
	}
	s.ports[link.ID()] = p
	s.byPeer[link.Peer()] = append(s.byPeer[link.Peer()], p)
	s.changed.signal()
}

// RemoveLink breaks the circuits that cross a link, and forgets it.
func (s *Switch) RemoveLink(link Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.portOf(link); p != nil {
		s.removePort(p)
	}
}

func (s *Switch) portOf(link Link) *port {
	if p := s.ports[link.ID()]; p != nil && p.link == link {
		return p
	}
	return nil
}

func (s *Switch) removePort(p *port) {
	for _, l := range p.legs {
		s.abort(l, reasonLinkDown)
	}
	delete(s.ports, p.link.ID())
	peer := p.link.Peer()
	s.byPeer[peer] = slices.DeleteFunc(s.byPeer[peer], func(q *port) bool { return q == p })
	if len(s.byPeer[peer]) == 0 {
		delete(s.byPeer, peer)
	}
}

func (s *Switch) addLeg(p *port, label uint32, t routeRecord) *leg {
	side := label & ours
	if len(p.byAge[side]) >= maxCircuits {
		s.abort(p.byAge[side][crowding(p.byAge[side], func(l *leg) routeRecord { return l.record })], reasonTooMany)
	}
	l := &leg{port: p, label: label, record: t}
	p.legs[label] = l
	p.byAge[side] = append(p.byAge[side], l)
	return l
}

// extend carries a new circuit over a link.
func (s *Switch) extend(out *port, e envelope) *leg {
	out.lastLabel += 2
	l := s.addLeg(out, out.lastLabel, e.record)
	l.send(message{kind: kindOpen, envelope: e})
	return l
}

// abort breaks a circuit here, and tells both of its ends.
func (s *Switch) abort(l *leg, why reason) {
	s.drops[why]++
	l.send(message{kind: kindClose, reason: why})
	l.closed(why)
}

// closed passes on the news that the circuit is over on the far side of this leg.
func (l *leg) closed(why reason) {
	l.remove()
	if l.other != nil {
		l.other.hangUp(why)
	}
	if l.conn != nil {
		l.conn.ended(why)
	}
}

func (l *leg) hangUp(why reason) {
	l.send(message{kind: kindClose, reason: why})
	l.remove()
}

func (l *leg) remove() {
	delete(l.port.legs, l.label)
	side := &l.port.byAge[l.label&ours]
	*side = slices.DeleteFunc(*side, func(m *leg) bool { return m == l })
}

func (l *leg) send(m message) {
	m.label = l.label
	l.port.link.Send(m.encode())
}
