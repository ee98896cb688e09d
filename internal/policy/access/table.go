package access

import (
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/overlay"
)

const (
	// MaxConnections bounds a filter's table.
	MaxConnections = 1 << 16

	// An established TCP connection may be silent for lastingIdle, and any other connection for briefIdle.
	lastingIdle = 5 * 24 * time.Hour
	briefIdle   = 3 * time.Minute

	// chunk is how many connections are allocated at a time.
	chunk = 256
)

// direction is a bit, so that directions make sets.
type direction uint8

const (
	outward direction = 1 << iota
	inward
	bothWays = outward | inward
)

// connection is what the filter knows of a flow and its reverse.
type connection struct {
	key    packet.Flow // as it leaves this node
	opener direction
	// heard holds the directions in which a packet has gone, and ended those in which TCP has finished.
	heard, ended direction
	// allowed is the verdict of the policy with this generation.
	allowed    bool
	generation uint32
	used       time.Duration

	account      *account
	older, newer *connection
}

// holder is who pays for a connection. What a peer opens is apart from what
// this node opens with it, and established connections are apart from the rest.
type holder struct {
	peer    overlay.NodeID
	opener  direction
	lasting bool
}

// account is one holder's connections, in order of use.
type account struct {
	holder
	count          int
	oldest, newest *connection
}

// table holds connections. When it is full, the accounts with more than their
// share pay for each new one, so a flood pushes out only its own.
type table struct {
	limit    int
	byKey    map[packet.Flow]*connection
	accounts map[holder]*account
	free     *connection // linked by newer
}

func newTable(limit int) *table {
	return &table{limit: limit, byKey: map[packet.Flow]*connection{}, accounts: map[holder]*account{}}
}

func (c *connection) expired(now time.Duration) bool {
	if c.account.lasting {
		return now-c.used > lastingIdle
	}
	return now-c.used > briefIdle
}

func (t *table) find(now time.Duration, key packet.Flow) *connection {
	c := t.byKey[key]
	if c != nil && c.expired(now) {
		t.remove(c)
		return nil
	}
	return c
}

// add starts a connection, in place of any with the same key.
func (t *table) add(now time.Duration, key packet.Flow, peer overlay.NodeID, opener direction) *connection {
	a := t.account(holder{peer: peer, opener: opener})
	switch old := t.byKey[key]; {
	case old != nil:
		t.remove(old)
	case a.oldest != nil && a.oldest.expired(now):
		t.remove(a.oldest)
	case len(t.byKey) >= t.limit:
		t.remove(t.payer(a).oldest)
	}
	if t.free == nil {
		fresh := make([]connection, chunk)
		for i := range fresh {
			fresh[i].newer, t.free = t.free, &fresh[i]
		}
	}
	c := t.free
	t.free = c.newer
	*c = connection{key: key, opener: opener, used: now}
	t.byKey[key] = c
	a.push(c)
	return c
}

// payer returns the account that makes room for a newcomer to a full table.
func (t *table) payer(newcomer *account) *account {
	largest := newcomer
	if newcomer.count <= t.limit/2 {
		for _, a := range t.accounts {
			if a.count > largest.count {
				largest = a
			}
		}
	}
	return largest
}

// touch notes a packet of a connection.
func (t *table) touch(now time.Duration, c *connection, peer overlay.NodeID, way direction, tcpFlags uint8) {
	c.used = now
	c.heard |= way
	if tcpFlags&packet.RST != 0 {
		c.ended = bothWays
	} else if tcpFlags&packet.FIN != 0 {
		c.ended |= way
	}
	a := c.account
	a.drop(c)
	if h := (holder{peer, c.opener, c.key.Protocol == packet.TCP && c.heard == bothWays && c.ended != bothWays}); h != a.holder {
		a = t.account(h)
	}
	a.push(c)
}

// account never forgets a holder, of which each member makes at most four.
func (t *table) account(h holder) *account {
	if t.accounts[h] == nil {
		t.accounts[h] = &account{holder: h}
	}
	return t.accounts[h]
}

func (t *table) remove(c *connection) {
	c.account.drop(c)
	delete(t.byKey, c.key)
	c.newer, t.free = t.free, c
}

func (a *account) push(c *connection) {
	c.account, c.older, c.newer = a, a.newest, nil
	if a.newest == nil {
		a.oldest = c
	} else {
		a.newest.newer = c
	}
	a.newest = c
	a.count++
}

func (a *account) drop(c *connection) {
	if c.older == nil {
		a.oldest = c.newer
	} else {
		c.older.newer = c.newer
	}
	if c.newer == nil {
		a.newest = c.older
	} else {
		c.newer.older = c.older
	}
	a.count--
}
