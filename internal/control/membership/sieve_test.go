package membership

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"
)

func verdict(kind byte, node string) []byte {
	return body{Node: node}.append([]byte{kind})
}

func compound(parts ...[]byte) []byte {
	b := []byte{compoundType, byte(len(parts))}
	for _, part := range parts {
		b = binary.BigEndian.AppendUint16(b, uint16(len(part)))
	}
	return append(b, slices.Concat(parts...)...)
}

func exchangeHeader(nodes, userLen int64) []byte {
	return body{Nodes: nodes, UserStateLen: userLen}.append([]byte{pushPullType})
}

func nodeState(name string, state uint32) []byte {
	return body{Name: name, State: state}.append(nil)
}

func testSieve() sieve { return newSieve(new(pair).config(1)) }

func TestOnlyPlainMessagesReachMemberlist(t *testing.T) {
	const compressed = "\x09\x80"
	dead := verdict(deadType, "2")
	long := func(n int) string {
		return "\x04\x81\xa4Meta\xda" + string(binary.BigEndian.AppendUint16(nil, uint16(n))) + strings.Repeat("m", n)
	}
	for packet, want := range map[string][]byte{
		string(dead): compound(dead),
		"\x0ccrc4" + string(compound(dead, dead)):  compound(dead, dead),
		string(compound([]byte(compressed), dead)): compound(dead),
		long(memberlist.MetaMaxSize):               compound([]byte(long(memberlist.MetaMaxSize))),

		"": nil, "\x07\x02\x00": nil, "\x07\x01\x00\x09\x00": nil, compressed: nil, "\x0ccrc4" + compressed: nil,
		string(compound(compound(dead))): nil, long(maxBodySize): nil,
		"\x04\x81\xa4Meta\xdb\x7f\xff\xff\xff": nil, "\x04\x81\xa1x\x91\x91\x91\x00": nil,
		"\x04\x81\xa2x\xff\x00": compound([]byte("\x04\x80")),
	} {
		if got := testSieve().packet([]byte(packet)); !bytes.Equal(got, want) {
			t.Errorf("of %q, %q got through", packet, got)
		}
	}
}

func TestPingsAndSuspicionsAreRationed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := testSieve()
		passed := func(packet []byte) (n int) {
			for range 2 * suspicionBurst {
				n += len(messagesOf(s.packet(packet)))
			}
			return n
		}
		if n := passed(compound(verdict(pingType, "1"), verdict(indirectPingType, "2"))); n != pingBurst {
			t.Errorf("%d pings", n)
		}
		if others, own := passed(verdict(suspectType, "2")), passed(verdict(suspectType, "1")); others != suspicionBurst || own != 2*suspicionBurst {
			t.Errorf("%d suspicions of others, and %d of this node", others, own)
		}

		sent := slices.Concat(exchangeHeader(5, 2), nodeState("1", 2), nodeState("2", 1), nodeState("2", 0), nodeState("2", 0), nodeState("3", 0), []byte("hi"))
		sifted, err := s.exchange(bytes.NewReader(sent))
		if err != nil {
			t.Fatal(err)
		}
		_, _ = sifted.Read(make([]byte, 1))
		header, _ := readBody(sifted)
		if rest, _ := io.ReadAll(sifted); header.Nodes != 2 || !bytes.Equal(rest, slices.Concat(nodeState("1", 2), nodeState("2", 0), []byte("hi"))) {
			t.Errorf("%d nodes got through: %q", header.Nodes, rest)
		}
	})
}

// Bytes allocated are counted on a virtual clock, so the machine does not come into it.
func TestClaimedSizesAllocateNothing(t *testing.T) {
	for name, claim := range map[string][]byte{
		"nodes": exchangeHeader(1<<20, 0), "state": exchangeHeader(0, maxStreamBytes), "more state": exchangeHeader(0, 20<<20),
		"a name": append(exchangeHeader(1, 0), "\x81\xa4Name\xdb\x7f\xff\xff\xff"...),
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, func(t *testing.T, p *pair) {
				const streams = 8
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				for range streams {
					near, far := net.Pipe()
					p.gossip[1].Load().Accept(far)
					_, _ = near.Write(claim)
				}
				synctest.Wait()
				runtime.ReadMemStats(&after)
				if each := (after.TotalAlloc - before.TotalAlloc) / streams; each > 100<<10 {
					t.Errorf("%d bytes made it allocate %d", len(claim), each)
				}
			})
		})
	}
}

func TestExchangesShareABudget(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		unfinished := append(exchangeHeader(0, maxStreamBytes), make([]byte, maxStreamBytes-100)...)
		for i := range maxHeldBytes/maxStreamBytes + 1 {
			near, far := net.Pipe()
			p.gossip[1].Load().Accept(far)
			if _, err := near.Write(unfinished); (err == nil) != (i < maxHeldBytes/maxStreamBytes) {
				t.Errorf("stream %d: %v", i, err)
			}
			synctest.Wait()
		}
		if err := p.gossip[1].Load().Exchange(2); err != nil {
			t.Errorf("its own exchange meanwhile: %v", err)
		}
		time.Sleep(2 * exchangeTimeout)
		if held := p.gossip[1].Load().carrier.held.Load(); held != 0 {
			t.Errorf("%d bytes are still counted", held)
		}
	})
}

func FuzzSieve(f *testing.F) {
	f.Add(append([]byte("\x0ccrc4"), compound(verdict(pingType, "1"), verdict(suspectType, "2"))...))
	f.Add(slices.Concat(exchangeHeader(1, 2), nodeState("1", 0), []byte("hi")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if once := testSieve().packet(data); !bytes.Equal(testSieve().packet(once), once) {
			t.Errorf("%q does not pass as it is", once)
		}
		if sifted, err := testSieve().exchange(bytes.NewReader(data)); err == nil {
			if _, err := testSieve().exchange(sifted); err != nil {
				t.Errorf("what passed is no exchange: %v", err)
			}
		}
	})
}
