package multipath

import (
	"encoding/hex"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/overlayd/overlayd/internal/dataplane/drop"
	"github.com/overlayd/overlayd/overlay"
)

type deafWire struct{ sent [][]byte }

func (*deafWire) Ready() bool                              { return true }
func (*deafWire) Usable(overlay.LinkID) bool               { return true }
func (d *deafWire) Send(_ *Way, _ overlay.Class, b []byte) { d.sent = append(d.sent, slices.Clone(b)) }

// bench feeds hand-made frames to a Receiver.
type bench struct {
	*Receiver
	deafWire
	pool Pool
	got  []string
}

func newBench() *bench {
	b := new(bench)
	b.Receiver = NewReceiver(Config{Pool: &b.pool, Drops: new(drop.Counters)})
	return b
}

func encode(h header, text string) []byte {
	frame := append(make([]byte, headerSize), text...)
	h.put(frame)
	return frame
}

func (b *bench) feed(now Time, h header, text string) {
	b.Frame(now, 1, overlay.NewHeader(nil, 1, 2, 0), encode(h, text))
	b.advance(now)
}

func (b *bench) advance(now Time) {
	b.Advance(now, &b.deafWire, func(ready []Delivery) {
		for _, d := range ready {
			b.got = append(b.got, string(d.Data))
		}
	})
}

func TestAGapHoldsUpOnlyItsOwnFlow(t *testing.T) {
	b := newBench()
	b.feed(0, header{number: 2, back: 1, hold: 100 * ms}, "a2")
	b.feed(0, header{number: 3}, "b1")
	b.feed(0, header{number: 5, back: 1, hold: 100 * ms}, "c2")
	b.feed(0, header{number: 6, back: 3}, "b2")
	b.feed(10*ms, header{kind: kindSkip, number: 4}, "")
	b.advance(99 * ms)
	if want := []string{"b1", "b2", "c2"}; !slices.Equal(b.got, want) {
		t.Errorf("got %v, want %v", b.got, want)
	}
	b.advance(100 * ms)
	b.feed(101*ms, header{number: 1}, "a1")
	if want := []string{"a2", "a1"}; !slices.Equal(b.got[3:], want) {
		t.Errorf("after the wait got %v, want %v", b.got[3:], want)
	}
}

func TestTheBufferIsBounded(t *testing.T) {
	b := newBench()
	for n := range uint32(maxHeld) {
		b.feed(0, header{number: n + 2, back: 1, hold: maxHold}, "x")
	}
	if len(b.got) != 0 {
		t.Fatalf("%d packets were released early", len(b.got))
	}
	b.feed(0, header{number: maxHeld + 2, back: 1, hold: maxHold}, "x")
	if len(b.got) != maxHeld+1 || b.pool.Lent() != 0 {
		t.Errorf("past the bound %d packets were released and %d are held", len(b.got), b.pool.Lent())
	}
}

func TestAnyArrivalOrderGivesEachFlowInOrderOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type frame struct {
			header
			text string
		}
		var frames []frame
		number, last, want := rapid.Uint32().Draw(t, "first")|0xffffffe0, map[byte]uint32{}, map[byte][]string{}
		for i, flow := range rapid.SliceOfN(rapid.ByteMax(3), 1, 60).Draw(t, "flows") {
			number++
			f := frame{header{number: number, hold: maxHold}, string([]byte{flow, byte(i)})}
			if before, ok := last[flow]; ok {
				f.back = uint16(number - before)
			}
			last[flow], want[flow] = number, append(want[flow], f.text)
			frames = append(frames, f, f)
		}
		b := newBench()
		for _, f := range rapid.Permutation(frames).Draw(t, "order") {
			b.feed(0, f.header, f.text)
		}
		for flow, texts := range want {
			if got := slices.DeleteFunc(slices.Clone(b.got), func(s string) bool { return s[0] != flow }); !slices.Equal(got, texts) {
				t.Fatalf("flow %d came out as %q, want %q", flow, got, texts)
			}
		}
	})
}

func TestWireFormat(t *testing.T) {
	h := header{flags: flagPartial, path: 7, seq: 0x20000, number: 9, back: 2, hold: 40 * ms}
	if got, want := hex.EncodeToString(encode(h, "ip")), "1007"+"00020000"+"00000009"+"0002"+"0a"+"6970"; got != want {
		t.Errorf("packet %s, want %s", got, want)
	}
	b := newBench()
	b.feed(ms, h, "ip")
	b.feed(2*ms, header{kind: kindProbe, path: 7, seq: 0x20003}, "")
	want := "0307" + "00020003" + "000007d0" + "00000000" + "00020003" + "00010002fffe" + "000200010002"
	if got := hex.EncodeToString(b.sent[1]); got != want {
		t.Errorf("ack %s, want %s", got, want)
	}
}

// FuzzFrames gives both halves a hostile peer's plaintexts, in the middle of a transfer.
func FuzzFrames(f *testing.F) {
	f.Add(encode(header{number: 3, back: 1}, "packet"), encode(header{kind: kindSkip, number: 2, seq: 9}, ""))
	f.Add(appendGap(ack{path: 1, newest: 3, settled: 9}.append(nil), 1, 2), ack{path: 1, held: 1 << 40}.append(nil))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		w, b := newWorld(t, Auto, 1, wire(10, 10*ms, 0)), newBench()
		w.sender.paths[0].first = 0
		w.bulk()
		for _, frame := range [][]byte{first, second, first} {
			if w.run(4 * ms); IsAck(frame) {
				w.sender.Ack(w.now, frame)
				w.advanceSender()
			} else {
				b.Frame(w.now, 1, overlay.NewHeader(nil, 1, 2, 0), frame)
				b.advance(w.now)
			}
		}
		w.run(50 * ms)
		if b.advance(w.now + maxHold); b.pool.Lent() != 0 {
			t.Errorf("%d packets are still held", b.pool.Lent())
		}
	})
}
