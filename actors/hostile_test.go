package actors

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/membership"
	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// TestAHostileMemberHarmsNobodyElse has a member misbehave towards two of a line of three, whose ends are talking.
func TestAHostileMemberHarmsNobodyElse(t *testing.T) {
	for _, protocol := range protocols.Names() {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.cabled([2]int{0, 1}, [2]int{1, 2}, [2]int{0, 3}, [2]int{1, 3})
				honest, from, to := hosts[:3], hosts[0], hosts[2]
				v := newVillain(hosts[3], honest)
				from.awaitTalk(to, 10*time.Second)
				v.awaitTalk(to, 10*time.Second)
				links := hosts[1].core.ports.all()

				for name, misbehave := range map[string]func(){
					"impersonation": v.impersonate, "huge numbers": v.inflate, "route requests": v.floodRequests,
					"forged gossip": v.forgeGossip, "endless paths": v.sendInCircles,
				} {
					if lost := from.stream(to, 50, misbehave); lost > 0 {
						t.Errorf("%s lost others %d packets", name, lost)
					}
				}
				time.Sleep(holdTime)
				for _, h := range honest {
					for _, other := range honest {
						if h != other && (!h.believesReachable(other) || !h.talks(other)) {
							t.Errorf("%s has lost %s", h.Name(), other.Name())
						}
					}
					if restarts := h.core.tree.Restarts(); len(restarts) > 0 || len(h.log.String()) > 10<<10 {
						t.Errorf("%s restarted %v, and logged %d bytes", h.Name(), restarts, len(h.log.String()))
					}
					if routes := h.core.plane.Table().Routes; len(routes) >= len(hosts) {
						t.Errorf("%s has routes to %d members", h.Name(), len(routes))
					}
				}
				if slices.ContainsFunc(links, func(p *port) bool { return p.Peer() != v.core.self && p.closed() }) {
					t.Error("a link between others was closed")
				}
			})
		})
	}
}

// A false link state that got further would soon be outbid, and so might lose no packet.
func TestAFalseLinkStateGoesNoFurther(t *testing.T) {
	simulate(t, Config{Protocol: "loopfree"}, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{0, 2})
		v := newVillain(hosts[2], hosts[:2])
		time.Sleep(time.Minute)
		received := func(h *host) uint64 { return h.core.routingReceived.Read().Messages }
		near, far := received(hosts[0]), received(hosts[1])
		v.pose(hosts[1].core.self, 20)
		time.Sleep(time.Second)
		if near, far = received(hosts[0])-near, received(hosts[1])-far; near == 0 || far > 0 {
			t.Errorf("%d messages reached the first node, and %d the member that they were about", near, far)
		}
	})
}

func TestAPathThatGoesToAndFroEndsAtTheHopLimit(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{0, 2})
		v := newVillain(hosts[2], hosts[:2])
		v.awaitTalk(hosts[1], 10*time.Second)
		for _, left := range []int{overlay.HopLimit, overlay.MaxPathHops - 1} {
			header := v.circle()
			for range overlay.HopLimit - left {
				header.SpendHop()
			}
			v.sendFrame(header)
			time.Sleep(5 * time.Second)
		}
		first, second := hosts[0].core.plane.Drops(), hosts[1].core.plane.Drops()
		if first["no_route"] != 1 || second["hop_limit"] != 1 {
			t.Errorf("one frame must end with its path, and one with its hops; drops: %v and %v", first, second)
		}
	})
}

func TestForgedGossipLeavesEachMemberAsItIs(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{0, 2})
		v := newVillain(hosts[2], hosts[:2])
		v.awaitTalk(hosts[1], 10*time.Second)
		held := func() membership.Record {
			return ask(&hosts[0].core.roster, func(r *roster) membership.Record {
				record, _ := r.gossip.Directory.Lookup(hosts[1].core.self)
				return record
			})
		}
		before := held()
		v.forgeGossip()
		time.Sleep(5 * time.Second)
		// A newer record shows that the lies arrived, and were answered.
		if after := held(); after.Doubted || after.Leaf || after.Sequence <= before.Sequence || after.Sequence > before.Sequence+10 {
			t.Errorf("the record went from %+v to %+v", before, after)
		}
		for _, h := range hosts[:2] {
			m.expect(h.logged(cloneCure) > 0, false, "a false alarm")
		}
	})
}

// The clock is virtual and the heap is read after a collection, so the machine's speed does not come into it.
func TestAHostileMemberCannotGrowTheMemoryOfOthers(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.cabled([2]int{0, 1}, [2]int{0, 2}, [2]int{1, 2})
		v := newVillain(hosts[2], hosts[:2])
		v.awaitTalk(hosts[0], 10*time.Second)
		heapAfter := func(waves int) uint64 {
			for range waves {
				v.impersonate()
				v.inflate()
				v.forgeGossip()
				v.sendInCircles()
				v.inventMembers()
				time.Sleep(5 * time.Second)
			}
			runtime.GC()
			runtime.GC() // for what pools held
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			return stats.HeapAlloc
		}
		full := heapAfter(3)
		later := heapAfter(6)
		if t.Logf("the heap went from %d to %d kB", full>>10, later>>10); later > full+1<<20 {
			t.Error("it keeps growing")
		}
	})
}

// villain is a member whose node runs as usual, while the test uses its keys and links.
type villain struct {
	*host
	victims []*host
	chance  *rand.Rand
	heard   *eavesdropper
}

// eavesdropper keeps the first messages that a protocol is sent. It belongs to the router.
type eavesdropper struct {
	routing.Protocol
	messages [][]byte
}

func (e *eavesdropper) Receive(now routing.Time, link overlay.LinkID, message []byte) error {
	if len(e.messages) < 40 {
		e.messages = append(e.messages, message)
	}
	return e.Protocol.Receive(now, link, message)
}

func newVillain(h *host, victims []*host) *villain {
	v := &villain{host: h, victims: victims, chance: rand.New(rand.NewPCG(1, 1)), heard: &eavesdropper{}}
	tell(&h.core.router, func(r *router) { v.heard.Protocol, r.protocol = r.protocol, v.heard })
	return v
}

func (v *villain) shout(kind byte, message []byte) {
	for _, p := range v.core.ports.all() {
		_ = p.Send(kind, message) // it may well be cut off
	}
}

func (v *villain) overheard() [][]byte {
	return ask(&v.core.router, func(*router) [][]byte { return slices.Clone(v.heard.messages) })
}

// pose runs a second protocol under some id, on a racing clock, and sends all that it says.
func (v *villain) pose(id overlay.NodeID, steps int) {
	protocol := must(v.core.config.newProtocol(id, v.core.ledger.Keys("routing")))
	links := v.core.ports.all()
	for _, p := range links {
		if p.Peer() != id {
			protocol.LinkUp(0, p.figures())
			for _, message := range v.overheard() {
				_ = protocol.Receive(0, p.ID(), message)
			}
		}
	}
	for step := range steps {
		now := time.Duration(step) * time.Second
		protocol.LinkUp(now, routing.Link{ID: 99, Peer: 99, PeerLink: overlay.LinkID(1 + step), RTT: time.Millisecond})
		for _, victim := range v.victims {
			if victim.core.self != id {
				protocol.Want(now, routing.Demand{To: victim.core.self})
			}
		}
		for _, message := range protocol.Advance(now).Messages {
			v.shout(stream.KindRouting, message.Data)
		}
		protocol.LinkDown(now, 99)
	}
}

func (v *villain) impersonate() {
	for _, victim := range v.victims {
		v.pose(victim.core.self, 10)
	}
}

func (v *villain) floodRequests() { v.pose(v.core.self, 200) }

// inflate replays what it has heard, and then with the largest numbers in place of one byte or another.
func (v *villain) inflate() {
	for _, message := range v.overheard() {
		v.shout(stream.KindRouting, message)
		for _, huge := range []uint64{math.MaxInt8, math.MaxUint16, math.MaxUint32, math.MaxUint64} {
			at := v.chance.IntN(min(len(message), 12))
			v.shout(stream.KindRouting, slices.Concat(message[:at], binary.AppendUvarint(nil, huge), message[at+1:]))
		}
	}
}

// forgeGossip tells everyone that each victim is dead, doubted, copied, and somewhere else.
func (v *villain) forgeGossip() {
	const suspect, dead = 3, 5 // memberlist's types of message, whose bodies are MessagePack
	for _, victim := range v.victims {
		id := victim.core.self
		record := ask(&victim.core.roster, func(r *roster) membership.Record { return r.gossip.Directory.Own() })
		record.Doubted = true
		forged := membership.NewDirectory(id, v.core.ledger.Keys(membership.Purpose), membership.Profile{Leaf: true}, time.UnixMilli(math.MaxInt64))
		v.shout(stream.KindRecords, stream.EncodeLists([][]byte{record.Notice(), forged.Own().Notice()})[0])
		v.shout(stream.KindCloneProbe, stream.CloneProbe{Member: id, Boot: v.chance.Uint64()}.Encode())
		for _, told := range v.victims {
			for _, verdict := range []string{string(rune(suspect)), string(rune(dead))} {
				message := verdict + "\x83\xabIncarnation\xce\xff\xff\xff\xff\xa4Node\xa1" + id.String() + "\xa4From\xa1" + v.core.self.String()
				_ = v.core.circuits.Send(told.core.self, circuit.Gossip, 0, []byte(message))
			}
		}
	}
}

// circle returns a header whose path goes to and fro between the first two victims for as long as a path can.
func (v *villain) circle() overlay.Header {
	a, b := v.victims[0].core, v.victims[1].core
	there, back := a.ports.best()[b.self].ID(), b.ports.best()[a.self].ID()
	header, _ := overlay.NewHeader(nil, v.core.self, v.stranger(), 0).WithPath(slices.Repeat([]overlay.LinkID{there, back}, overlay.MaxPathHops/2))
	return header
}

func (v *villain) sendInCircles() {
	for range 10 {
		v.sendFrame(v.circle())
	}
}

// inventMembers names thousands who do not exist, wherever a node might keep a table of them.
func (v *villain) inventMembers() {
	target := v.victims[0].core.self
	for i := range 2500 {
		v.sendFrame(overlay.NewHeader(nil, v.core.self, v.stranger(), 0))
		v.sendFrame(overlay.NewHeader(nil, v.stranger(), target, 0))
		if i%10 == 0 {
			v.shout(stream.KindCloneProbe, stream.CloneProbe{Member: v.stranger(), Boot: 1}.Encode())
			v.shout(stream.KindEntries, stream.EncodeLists([][]byte{bytes.Repeat([]byte{byte(i)}, 200)})[0])
			time.Sleep(time.Millisecond)
		}
	}
}

func (v *villain) stranger() overlay.NodeID { return overlay.NodeID(100 + v.chance.Uint32N(1<<30)) }

func (v *villain) sendFrame(header overlay.Header) {
	batch := transport.NewBatch()
	batch.Add(v.core.ports.best()[v.victims[0].core.self].Link, header, 500)
	batch.Flush()
}
