package circuit

import (
	"bytes"
	"io"
	"net"
	"os"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// window is how many bytes an end may send that the other has not yet read.
const window = 64 << 10

// Addr is a node, as a net.Addr.
type Addr overlay.NodeID

// Network implements net.Addr.
func (Addr) Network() string { return "circuit" }

func (a Addr) String() string { return overlay.NodeID(a).String() }

// Conn is one end of a circuit. It implements net.Conn.
type Conn struct {
	owner *Switch
	leg   *leg
	peer  overlay.NodeID

	unread   bytes.Buffer
	consumed int   // bytes read, for which the far end has had no credit yet
	credit   int   // bytes that may still be sent
	err      error // set once the circuit is over
	changed  event

	readDeadline, writeDeadline time.Time
}

func newConn(s *Switch, l *leg, peer overlay.NodeID) *Conn {
	l.conn = &Conn{owner: s, leg: l, peer: peer, credit: window}
	return l.conn
}

// Peer is the node that was dialled, or the one that claims to have dialled.
func (c *Conn) Peer() overlay.NodeID { return c.peer }

// Read returns io.EOF only after all that the far end wrote before it closed.
func (c *Conn) Read(b []byte) (int, error) {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	for c.unread.Len() == 0 {
		if c.err != nil {
			return 0, c.err
		}
		if err := c.await(c.readDeadline); err != nil {
			return 0, err
		}
	}
	n, _ := c.unread.Read(b)
	c.consumed += n
	if c.consumed >= window/2 && c.err == nil {
		c.leg.send(message{kind: kindCredit, credit: uint32(c.consumed)})
		c.consumed = 0
	}
	return n, nil
}

// Write blocks while the far end has a window's worth unread.
func (c *Conn) Write(b []byte) (int, error) {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	sent := 0
	for sent < len(b) {
		n := min(len(b)-sent, c.credit, MaxPayload)
		switch {
		case c.err == io.EOF: //nolint:errorlint // It is never wrapped.
			return sent, io.ErrClosedPipe
		case c.err != nil:
			return sent, c.err
		case n == 0:
			if err := c.await(c.writeDeadline); err != nil {
				return sent, err
			}
		case c.leg.port.link.Congested():
			c.owner.abort(c.leg, reasonCongested)
		default:
			c.leg.send(message{kind: kindData, payload: b[sent : sent+n]})
			c.credit -= n
			sent += n
		}
	}
	return sent, nil
}

// Close ends the circuit in both directions. What has been written is still delivered.
func (c *Conn) Close() error {
	c.update(func() {
		if c.err == nil {
			c.leg.hangUp(reasonDone)
		}
		c.err, c.unread = net.ErrClosed, bytes.Buffer{}
	})
	return nil
}

// LocalAddr implements net.Conn.
func (c *Conn) LocalAddr() net.Addr { return Addr(c.owner.config.Self) }

// RemoteAddr implements net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return Addr(c.peer) }

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	c.update(func() { c.readDeadline, c.writeDeadline = t, t })
	return nil
}

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.update(func() { c.readDeadline = t })
	return nil
}

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.update(func() { c.writeDeadline = t })
	return nil
}

func (c *Conn) update(change func()) {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	change()
	c.changed.signal()
}

// await releases the lock until something changes.
func (c *Conn) await(deadline time.Time) error {
	var expired <-chan time.Time
	if !deadline.IsZero() {
		if !time.Now().Before(deadline) {
			return os.ErrDeadlineExceeded
		}
		expired = time.After(time.Until(deadline))
	}
	changed := c.changed.wait()
	c.owner.mu.Unlock()
	defer c.owner.mu.Lock()
	select {
	case <-changed:
	case <-expired:
	}
	return nil
}

func (c *Conn) receive(m message) {
	if c.unread.Len()+c.consumed+len(m.payload) > window || uint64(c.credit)+uint64(m.credit) > window {
		c.owner.abort(c.leg, reasonOverrun)
		return
	}
	c.unread.Write(m.payload)
	c.credit += int(m.credit)
	c.changed.signal()
}

func (c *Conn) ended(why reason) {
	c.err = why
	if why == reasonDone {
		c.err = io.EOF
	}
	c.changed.signal()
}
