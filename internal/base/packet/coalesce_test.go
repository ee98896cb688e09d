package packet_test

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/overlayd/overlayd/internal/base/packet"
)

func coalesce(packets []packet.Packet) []packet.Run {
	return (&packet.Coalescer{TCP: true, UDP: true}).Coalesce(packets)
}

func runLengths(runs []packet.Run) (lengths []int) {
	for _, run := range runs {
		lengths = append(lengths, len(run.Parts))
	}
	return lengths
}

// train returns n consecutive segments of one flow.
func train(f packet.Flow, n, size int) []spec {
	return plainCut(spec{Flow: f, Flags: packet.ACK, MayFragment: true, Payload: make([]byte, n*size)}, size)
}

func partials(specs []spec) (packets []packet.Packet) {
	for _, s := range specs {
		packets = append(packets, partial(s))
	}
	return packets
}

// disturbances each make a segment differ from its neighbours.
var disturbances = []func(*spec){
	func(s *spec) { s.Seq++ },
	func(s *spec) { s.Ack++ },
	func(s *spec) { s.ID += 5 },
	func(s *spec) { s.Window++ },
	func(s *spec) { s.Class ^= 1 },
	func(s *spec) { s.Flags ^= packet.PSH },
	func(s *spec) { s.Flags ^= packet.FIN },
	func(s *spec) { s.Flags ^= packet.ECE },
	func(s *spec) { s.Flags ^= packet.CWR },
	func(s *spec) { s.Flags ^= packet.RST },
	func(s *spec) { s.MayFragment = false },
	func(s *spec) { s.TCPOptions = make([]byte, len(s.TCPOptions)) },
	func(s *spec) { s.TCPOptions = nil },
	func(s *spec) { s.Payload = s.Payload[:len(s.Payload)/2] },
	func(s *spec) { s.Payload = nil },
}

// Whatever is joined, cutting it again must give each flow its own packets
// back, in order.
func TestCoalesceIsUndoneByCutting(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 0))
	coalescer := packet.Coalescer{TCP: true, UDP: true}
	total, runs := 0, 0
	for range 300 {
		flows := make([][]spec, 1+r.IntN(4))
		for i := range flows {
			s := randomSpec(r)
			s.SrcPort, s.Payload = uint16(i), noise(r, 1+r.IntN(1500))
			flows[i] = plainCut(s, 30+r.IntN(100))
		}
		var packets []packet.Packet
		want, got := map[packet.Flow][][]byte{}, map[packet.Flow][][]byte{}
		for len(flows) > 0 {
			i := r.IntN(len(flows))
			s := flows[i][0]
			if flows[i] = flows[i][1:]; len(flows[i]) == 0 {
				flows = slices.Delete(flows, i, i+1)
			}
			if r.IntN(10) == 0 {
				disturbances[r.IntN(len(disturbances))](&s)
			}
			want[s.Flow] = append(want[s.Flow], s.Bytes())
			packets = append(packets, []packet.Packet{partial(s), {Data: s.Bytes()}}[r.IntN(2)])
		}
		total += len(packets)
		for _, run := range coalescer.Coalesce(packets) {
			runs++
			data := slices.Concat(run.Parts...)
			run.FinishChecksum(data)
			whole := packet.Packet{Data: data, Partial: run.SegmentSize > 0, SegmentSize: run.SegmentSize}
			got[run.Info.Flow] = append(got[run.Info.Flow], cut(whole)...)
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %x\nwant %x", got, want)
		}
	}
	if runs > total/3 {
		t.Errorf("%d packets made as many as %d runs", total, runs)
	}
}

func TestCoalesceLimits(t *testing.T) {
	tcp, udp := flow(4, packet.TCP), flow(6, packet.UDP)
	damaged := partials(train(tcp, 5, 100))
	damaged[2].Partial = false
	unnumbered := train(tcp, 3, 100)
	for i := range unnumbered {
		unnumbered[i].ID, unnumbered[i].MayFragment = 0, false
	}
	for name, c := range map[string]struct {
		packets []packet.Packet
		want    []int
	}{
		"parts":                        {partials(train(udp, packet.MaxParts+1, 10)), []int{packet.MaxParts, 1}},
		"length":                       {partials(train(tcp, 51, 1300)), []int{50, 1}},
		"a wrong checksum stays wrong": {damaged, []int{2, 1, 2}},
		"ids do not matter with DF":    {partials(unnumbered), []int{3}},
		"rubbish":                      {[]packet.Packet{{Data: []byte{1}, Partial: true}, {}}, []int{1, 1}},
	} {
		if got := runLengths(coalesce(c.packets)); !slices.Equal(got, c.want) {
			t.Errorf("%s: runs of %v, want %v", name, got, c.want)
		}
	}
	if runs := (&packet.Coalescer{TCP: true}).Coalesce(partials(train(udp, 3, 10))); len(runs) != 3 {
		t.Error("joined UDP for a device that cannot take it")
	}
}

func TestCoalesceInterleavedFlows(t *testing.T) {
	for flows, want := range map[int]int{64: 64, 65: 130} {
		packets := make([]packet.Packet, 2*flows)
		for i := range flows {
			f := flow(4, packet.TCP)
			f.SrcPort = uint16(i)
			pair := partials(train(f, 2, 10))
			packets[i], packets[flows+i] = pair[0], pair[1]
		}
		if got := len(coalesce(packets)); got != want {
			t.Errorf("%d flows made %d runs, want %d", flows, got, want)
		}
	}
}

// cutAndJoin returns a function that takes a 64 KB packet across the overlay.
func cutAndJoin() (func() int, int) {
	p := partial(spec{Flow: flow(4, packet.TCP), Flags: packet.ACK, Payload: make([]byte, 48*1320)})
	p.SegmentSize = 1320
	coalescer := packet.Coalescer{TCP: true}
	segments := partials(train(flow(4, packet.TCP), 48, 1320))
	return func() int {
		info, _ := packet.Parse(p.Data)
		for i := range packet.Segments(p, info) {
			packet.CutSegment(segments[i].Data, p, info, i)
		}
		return len(coalescer.Coalesce(segments))
	}, len(p.Data)
}

func TestNoAllocation(t *testing.T) {
	cross, _ := cutAndJoin()
	if runs := cross(); runs != 1 {
		t.Fatalf("%d runs, want 1", runs)
	}
	if n := testing.AllocsPerRun(10, func() { cross() }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkCutAndJoin(b *testing.B) {
	cross, size := cutAndJoin()
	b.SetBytes(int64(size))
	for b.Loop() {
		cross()
	}
}

func FuzzCoalesce(f *testing.F) {
	for _, pair := range [][]spec{train(flow(4, packet.TCP), 2, 4), train(flow(6, packet.UDP), 2, 4)} {
		f.Add(pair[0].Bytes(), pair[1].Bytes(), true)
	}
	f.Fuzz(func(t *testing.T, a, b []byte, isPartial bool) {
		runs := coalesce([]packet.Packet{{Data: bytes.Clone(a), Partial: isPartial}, {Data: bytes.Clone(b), Partial: isPartial}})
		if len(runs) == 2 {
			return
		}
		data := slices.Concat(runs[0].Parts...)
		info, ok := packet.Parse(data)
		if !ok || len(data) != runs[0].Len() ||
			!bytes.Equal(data[info.PayloadOffset:], slices.Concat(a[info.PayloadOffset:], b[info.PayloadOffset:])) {
			t.Fatalf("joined into %x", data)
		}
	})
}
