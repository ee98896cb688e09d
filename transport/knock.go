package transport

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/transport/internal/carrier"
	"github.com/overlayd/overlayd/transport/internal/dial"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

// openerHops takes a packet through the nearest router, which is most often the NAT, and one hop on.
const openerHops = 2

func (h *Host) sendKnock(k dial.Knock) {
	to := k.Remote.Addr()
	pair := h.pairFrom(k.Interface, k.Remote)
	if local := h.view.Load().byIndex(k.Interface); local == nil || !h.config.Usable(to) {
		return
	} else if !to.IsGlobalUnicast() && !h.pinned() {
		// The system might give a broadcast a link-local source, which no link can use.
		pair.Local, _ = local.Source(to)
	}
	packet := h.sealKnock(wire.Knock{From: h.config.Self, To: k.Peer, Interface: uint32(k.Interface), Boot: h.boot, Cookie: k.Cookie}, k.Fallback)
	datagram := underlay.Datagram{Pair: pair, Data: packet}
	if k.Opener {
		datagram.Hops = openerHops
	}
	h.port.Writer(carrier.Address{Pair: pair}).Write([]underlay.Datagram{datagram})
}

// receiveKnock sends at most one packet back, and no larger: the knock may be a replay from a forged address.
func (h *Host) receiveKnock(pair underlay.Pair, packet []byte) {
	k, ok := h.openKnock(packet)
	if !ok {
		h.drops.count(dropUnauthentic)
		return
	}
	if k.To != 0 && k.To != h.config.Self {
		return
	}
	if h.view.Load().owner(pair.Local) == nil && !h.hearsBroadcast(&pair, k) {
		return
	}
	pair, ok = h.admitPair(pair)
	local := h.view.Load().of(pair)
	if !ok || local == nil {
		return
	}
	end := dial.End{Peer: k.From, Interface: k.Interface, Boot: k.Boot}
	switch {
	case k.Dialling:
		h.gate.show(pair.Remote, k.Ticket)
	case k.Answer && k.From == h.config.Self:
		h.answeredBySelf(pair, k)
	case k.Answer:
		h.answered(pair, k, end)
	case k.From == h.config.Self:
		h.answer(pair, local, k, h.selfProof(k.Cookie, h.boot))
	default:
		var ticket uint64
		if !k.stale {
			ticket = h.gate.issue(pair.Remote)
		}
		h.answer(pair, local, k, ticket)
		if h.gate.hints.Allow() {
			h.heard(pair, end)
		}
	}
}

func (h *Host) answer(pair underlay.Pair, local *localInterface, k heardKnock, ticket uint64) {
	h.port.Send(carrier.Address{Pair: pair}, k.key.Seal(wire.Knock{
		Answer: true, From: h.config.Self, To: k.From, Interface: uint32(local.Index), Boot: h.boot, Cookie: k.Cookie, Ticket: ticket,
	}))
}

// selfProof shows that a run of this node has seen a cookie. Any member could seal the rest of such an answer.
func (h *Host) selfProof(cookie, boot uint64) uint64 {
	return mac(h.ownKey("self"), binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, cookie), boot))
}

// hearsBroadcast reports whether to answer a knock that was sent to no address
// of ours, and if so gives the pair one.
func (h *Host) hearsBroadcast(pair *underlay.Pair, k heardKnock) bool {
	local := h.view.Load().byIndex(pair.Interface)
	if !h.discovers() || local == nil || k.Answer || k.To != 0 || k.Boot == h.boot {
		return false
	}
	pair.Local, _ = local.Source(pair.Remote.Addr())
	h.mu.RLock()
	defer h.mu.RUnlock()
	return !slices.ContainsFunc(h.peers[k.From], func(l *Link) bool {
		return l.local.Index == local.Index && l.hello.Boot == k.Boot && !l.planned.Silent
	})
}

// answeredBySelf handles an address that leads to this host, or to a copy of it.
func (h *Host) answeredBySelf(pair underlay.Pair, k heardKnock) {
	if k.Ticket != h.selfProof(k.Cookie, k.Boot) {
		h.drops.count(dropUnauthentic)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.planner.FoundSelf(k.Cookie) && k.Boot != h.boot {
		h.noteRefusal(carrier.Address{Pair: pair}, errCopy(k.From))
	}
}

func (h *Host) answered(pair underlay.Pair, k heardKnock, end dial.End) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if target, ok := h.planner.Answered(h.now(), k.Cookie, pair.Remote, end); ok {
		address := carrier.Address{Pair: h.pairFrom(target.Interface, pair.Remote)}
		address.Local = pair.Local
		h.spawn(func() {
			if k.Ticket != 0 {
				h.port.Send(address, k.key.Seal(wire.Knock{Dialling: true, From: h.config.Self, To: k.From, Ticket: k.Ticket}))
			}
			h.dialLink(target, address)
		})
	}
	h.replan.raise()
}

// heard treats a knock as a hint, since it may be old: the member has restarted, or lost its link.
func (h *Host) heard(pair underlay.Pair, end dial.End) {
	h.plan(func(now time.Duration) {
		h.planner.Heard(now, pair.Remote, end)
		for _, link := range h.peers[end.Peer] {
			if link.hello.Boot != end.Boot || link.address.Remote == pair.Remote && !link.overTCP() {
				link.Check()
			}
		}
	})
}

// moved follows up an authentic packet from an address that is not the link's:
// a NAT has changed its mapping, or someone has sent a copy.
func (h *Host) moved(link *Link, from underlay.Pair) {
	pair, ok := h.admitPair(from)
	local := h.view.Load().of(pair)
	if !ok || local == nil {
		return
	}
	link.Check()
	h.plan(func(now time.Duration) {
		h.planner.Visit(now, dial.Target{Peer: link.peer, Interface: local.Index, Remote: from.Remote})
	})
}
