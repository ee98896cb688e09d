package actors

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/base/packet/packettest"
	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/overlay"
)

// Every packet of the traffic has zeroes from before blankAt to after blankAt+16, in a frame's body too.
const blankAt, leastPayload = 112, 128

// traffic numbers each packet that is sent, and checks each that is delivered.
type traffic struct {
	*chaos
	flows     []flow
	addresses map[*host][]netip.Addr
	sent      []sentPacket
}

type flow struct {
	from, to        *host
	family          int
	protocol, class uint8
	// port is the destination's, or zero for 9.
	port uint16
}

type sentPacket struct {
	to      *host
	port    uint16
	data    []byte
	arrived bool
}

func newTraffic(c *chaos) *traffic {
	t := &traffic{chaos: c, addresses: map[*host][]netip.Addr{}}
	for _, h := range c.hosts {
		t.addresses[h] = h.Addresses()
	}
	const expedited, background = 46 << 2, 8 << 2
	for range 3 {
		order := c.chance.Perm(len(c.hosts))
		t.flows = append(t.flows, flow{
			from: c.hosts[order[0]], to: c.hosts[order[1]], family: c.chance.IntN(2),
			protocol: pick[uint8](c, packet.TCP, packet.TCP, packet.UDP), class: pick[uint8](c, 0, 0, expedited, background),
		})
	}
	return t
}

// flow sends a tick's worth: mostly a packet for one flow, and now and then a burst of full ones.
func (t *traffic) flow() {
	t.collect()
	f := pick(t.chaos, t.flows...)
	t.send(f, t.chance.IntN(1000))
	t.send(flow{from: f.from, to: f.to, protocol: packet.UDP, port: firstGuarded + uint16(t.chance.IntN(guardedPorts))}, 0)
	if t.chance.IntN(40) == 0 {
		for range 60 {
			t.send(f, 1160)
		}
	}
}

func (t *traffic) send(f flow, extra int) (number int) {
	number = len(t.sent)
	data := packettest.Spec{
		Flow:  packet.Flow{Src: t.addresses[f.from][f.family], Dst: t.addresses[f.to][f.family], Protocol: f.protocol, SrcPort: 9, DstPort: cmp.Or(f.port, 9)},
		Class: f.class, Payload: binary.BigEndian.AppendUint64(make([]byte, leastPayload+extra), uint64(number)),
	}.Bytes()
	t.sent = append(t.sent, sentPacket{to: f.to, port: f.port, data: data})
	if f.from.Node != nil {
		f.from.device.Send(packet.Packet{Data: data})
	}
	return number
}

func (t *traffic) arrived(number int) bool { return t.sent[number].arrived }

func (t *traffic) collect() {
	synctest.Wait()
	for _, h := range t.hosts {
		forbidden := t.forbidden(h)
		for len(h.device.Delivered()) > 0 {
			data := <-h.device.Delivered()
			switch n := binary.BigEndian.Uint64(data[len(data)-8:]); {
			case n >= uint64(len(t.sent)) || !bytes.Equal(data, t.sent[n].data):
				t.t.Errorf("%s was given a packet that nobody sent: %x", h.config.Name, data)
			case t.sent[n].to != h:
				t.t.Errorf("%s was given packet %d, which is for %s", h.config.Name, n, t.sent[n].to.config.Name)
			case slices.Contains(forbidden, t.sent[n].port):
				t.t.Errorf("%s was given packet %d, for port %d, which its rules forbid", h.config.Name, n, t.sent[n].port)
			case t.sent[n].arrived:
				t.t.Errorf("%s was given packet %d twice", h.config.Name, n)
			default:
				t.sent[n].arrived = true
			}
		}
	}
}

// nonceWatch finds a reused nonce as an eavesdropper would, with no trust in key ids or
// counters: equal plaintext comes out as equal ciphertext, in packets that otherwise differ.
// It sees the express lane over UDP.
type nonceWatch struct {
	fail func(format string, args ...any)
	mu   sync.Mutex
	// bodies maps the ciphertext of a frame's blank to its tag, and links maps a link packet's nonce to how each began.
	bodies map[[16]byte][16]byte
	links  map[[linkPrefix]byte][][linkStart]byte
}

// The layout of a link packet. What is sealed begins with a frame's header or a probe, of which linkAlike bytes or more seldom change.
const linkPrefix, linkTag, linkFrame, linkInBand, linkStart, linkAlike = 9, 12, 1, 6, overlay.HeaderSize, 7

func newNonceWatch(fail func(string, ...any)) *nonceWatch {
	return &nonceWatch{fail: fail, bodies: map[[16]byte][16]byte{}, links: map[[linkPrefix]byte][][linkStart]byte{}}
}

func (w *nonceWatch) see(d underlay.Datagram) {
	p := d.Data
	if len(p) < linkPrefix+linkStart || p[0] > linkInBand {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	nonce, start := [linkPrefix]byte(p), [linkStart]byte(p[linkPrefix:])
	for _, earlier := range w.links[nonce] {
		alike := 0
		for i := range start {
			if start[i] == earlier[i] {
				alike++
			}
		}
		if alike >= linkAlike {
			w.fail("a link used the nonce %x twice under one key", nonce)
		}
	}
	w.links[nonce] = append(w.links[nonce], start)

	if body := p[min(len(p), linkPrefix+int(p[1])+linkTag):]; p[0] == linkFrame && len(body) >= blankAt+32 {
		blank, tag := [16]byte(body[blankAt:]), [16]byte(body[len(body)-16:])
		if earlier, seen := w.bodies[blank]; seen && earlier != tag {
			w.fail("a tunnel used a nonce twice under one key")
		}
		w.bodies[blank] = tag
	}
}

func TestTheNonceWatchSeesReuseAndNothingElse(t *testing.T) {
	seal := func(key, nonce byte, plaintext []byte) []byte {
		aead := must(cipher.NewGCM(must(aes.NewCipher(bytes.Repeat([]byte{key}, 16)))))
		return aead.Seal(nil, bytes.Repeat([]byte{nonce}, 12), plaintext, nil)
	}
	frame := func(linkKey, sequence, counter, text byte) underlay.Datagram {
		header := seal(linkKey, sequence, overlay.NewHeader(nil, 1, 2, text))[:overlay.HeaderSize+linkTag]
		body := seal(9, counter, append(make([]byte, leastPayload), text))
		return underlay.Datagram{Data: slices.Concat([]byte{linkFrame, overlay.HeaderSize, 0, 1, 0, 0, 0, 0, sequence}, header, body)}
	}
	for name, test := range map[string]struct {
		second underlay.Datagram
		alarms int
	}{
		"the next frame": {frame(1, 2, 2, 'b'), 0}, "the same, relayed": {frame(2, 1, 1, 'a'), 0},
		"a link's nonce": {frame(1, 1, 2, 'b'), 1}, "a tunnel's nonce": {frame(1, 2, 1, 'b'), 1},
	} {
		alarms := 0
		w := newNonceWatch(func(string, ...any) { alarms++ })
		w.see(frame(1, 1, 1, 'a'))
		if w.see(test.second); alarms != test.alarms {
			t.Errorf("%s: %d alarms, want %d", name, alarms, test.alarms)
		}
	}
}
