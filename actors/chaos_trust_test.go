package actors

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/policy/access"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/overlay"
)

// All rules allow port 9, and one of guardedPorts from firstGuarded on.
const firstGuarded, guardedPorts = 100, 3

// trust is the members beside a chaos's hosts, and what its signers have decided. The
// deputies are signers that run only in the storm. The absent join, and then stay off.
type trust struct {
	deputies, absent []*host
	ids              map[*host]overlay.NodeID
	lines            map[*host]memnet.Cable
	backups          map[*host]string
	// rules holds what each host had at the last look.
	rules map[*host]*identity.Entry
}

func (t *trust) extras() []*host { return slices.Concat(t.deputies, t.absent) }

// admitExtras backs the founder up first, so that a restore makes it forget them.
func (c *chaos) admitExtras() {
	c.trust = trust{
		ids: map[*host]overlay.NodeID{}, lines: map[*host]memnet.Cable{}, backups: map[*host]string{},
		rules: map[*host]*identity.Entry{},
	}
	c.backUp(c.founder)
	for _, name := range []string{"deputy0", "deputy1", "absent0", "absent1"} {
		h, signer := c.host(), len(c.deputies) < 2
		c.hosts, h.config.Name = c.hosts[:len(c.hosts)-1], name
		c.lines[h] = c.cable(pick(c, c.hosts...), h)
		terms := invite.Terms{Signer: signer, Expires: time.Now().Add(2 * time.Hour)}
		h.config.Join = must(admission.Invite(c.founder.config.StateDir, terms, h.config.Peers)).Encode()
		if signer {
			c.deputies = append(c.deputies, h)
		} else {
			c.absent = append(c.absent, h)
		}
		h.start()
		c.ids[h], c.traffic.addresses[h] = h.core.self, h.Addresses()
	}
	time.Sleep(time.Second)
	c.stopExtras()
	for _, h := range c.deputies {
		c.backUp(h)
	}
}

func (c *chaos) stopExtras() {
	for _, h := range c.extras() {
		h.stop()
		h.Node = nil
	}
}

func (c *chaos) backUp(h *host) {
	c.backups[h] = c.t.TempDir()
	if err := os.CopyFS(c.backups[h], os.DirFS(h.config.StateDir)); err != nil {
		c.t.Fatal(err)
	}
}

func (c *chaos) signer() *host { return pick(c, append([]*host{c.founder}, c.deputies...)...) }

// decideAt lets a signer that is running decide, half of the time out of contact with the rest.
func (c *chaos) decideAt(h *host, what string, decision func(*ledger.Ledger) error) {
	if apart := c.chance.IntN(2) == 0; h.Node == nil {
		return
	} else if line, ok := c.lines[h]; ok && apart {
		line.Set(memnet.Wire{Silent: true})
		c.until(func() { line.Set(wire) }, "%s is cut off", h.config.Name)
	}
	c.tell("%s %s", h.config.Name, what)
	if err := h.decide(decision); err != nil && !errors.Is(err, ledger.ErrRevoked) {
		c.t.Errorf("%s cannot decide: %v", h.config.Name, err)
	}
}

func (c *chaos) changeRules() {
	port := firstGuarded + c.chance.IntN(guardedPorts)
	c.decideAt(c.signer(), fmt.Sprint("opens port ", port), c.mesh.rules(fmt.Sprintf("{from: any, to: any, allow: [tcp/9, udp/9, udp/%d]}", port)))
}

func (c *chaos) revokeExtra() {
	signer, h := c.signer(), pick(c, c.deputies[0], c.deputies[1], c.absent[0])
	c.decideAt(signer, "revokes "+h.config.Name, func(l *ledger.Ledger) error {
		if _, member := l.Snapshot().Member(c.ids[h]); !member || h == signer {
			return nil
		}
		return l.Revoke(c.ids[h])
	})
}

func (c *chaos) restore() {
	h := c.signer()
	if h.Node == nil {
		return
	}
	c.tell("%s is restored from its backup", h.config.Name)
	h.machine.Crash()
	c.retire(h)
	if err := errors.Join(os.RemoveAll(h.config.StateDir), os.CopyFS(h.config.StateDir, os.DirFS(c.backups[h]))); err != nil {
		c.t.Fatal(err)
	}
	h.start()
}

func (c *chaos) floodAbsent() {
	from := pick(c, c.hosts...)
	c.tell("%s floods the absent", from.config.Name)
	for range 100 {
		c.traffic.send(flow{from: from, to: pick(c, c.absent...), protocol: packet.UDP}, 0)
	}
}

// forbidden returns the guarded ports that a host's rules have not allowed at any time since the last call.
func (c *chaos) forbidden(h *host) (ports []uint16) {
	if h.Node == nil {
		delete(c.trust.rules, h)
		return nil
	}
	members, before := h.core.ledger.Snapshot(), c.trust.rules[h]
	if c.trust.rules[h], _ = members.Rules(); before == nil || before != c.trust.rules[h] {
		return nil
	}
	rules, _, _ := access.InForce(members)
	policy := access.Resolve(rules, h.core.network, members)
	for port := uint16(firstGuarded); port < firstGuarded+guardedPorts; port++ {
		if !policy.Allows(packet.Flow{Protocol: packet.UDP, DstPort: port}) {
			ports = append(ports, port)
		}
	}
	return ports
}

// disagreement names a host whose ledger is not the founder's, or a member that has lost its place.
func (c *chaos) disagreement() string {
	want := c.founder.core.ledger.Snapshot()
	for _, h := range c.hosts {
		if h.core.ledger.Snapshot().Digest() != want.Digest() {
			return h.config.Name + " has another ledger than the founder"
		}
	}
	if h := c.absent[1]; !slices.ContainsFunc(want.Members(), func(m *identity.Certificate) bool { return m.ID == c.ids[h] }) {
		return h.config.Name + " has lost its place"
	}
	return ""
}
