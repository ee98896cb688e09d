package actors

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/stream"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

// copyAt returns a second host with a copy of the state folder, cabled to one member alone.
func (h *host) copyAt(member *host) *host {
	twin := h.mesh.host()
	twin.config.Name, twin.config.Join = h.config.Name, h.config.Join
	if err := os.CopyFS(twin.config.StateDir, os.DirFS(h.config.StateDir)); err != nil {
		h.mesh.t.Fatal(err)
	}
	h.mesh.cable(member, twin)
	return twin
}

func TestACopyTakesNothingFromTheOriginal(t *testing.T) {
	for _, protocol := range []string{"adaptive", "fcdr"} {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(4)
				far, original := hosts[0], hosts[3]
				far.awaitTalk(original, 20*time.Second)
				twin := original.copyAt(far)
				if lost := far.stream(original, 600, twin.start); lost > 0 {
					t.Errorf("the original lost %d packets", lost)
				}
				m.expect(len(twin.received(0)) > 0 || twin.talks(far), false, "the copy has traffic")
				m.expect(far.logged("link up") > 1, false, "the copy had a link")
				for _, h := range []*host{original, far, twin} {
					m.expect(h.logged("state folder has been copied: "+cloneCure) > 0, true, "a log names cause and cure")
				}
				time.Sleep(5 * time.Minute)
				m.expect(far.talks(original), true, "the original talks later")
				m.expect(original.logged(cloneCure) == 1 && far.logged(cloneCure) == 1, true, "it was said once")

				original.stop()
				twin.awaitTalk(far, 5*time.Minute)
			})
		})
	}
}

func TestAMoveIsNoCopy(t *testing.T) {
	for _, protocol := range []string{"adaptive", "fcdr"} {
		t.Run(protocol, func(t *testing.T) {
			simulate(t, Config{Protocol: protocol}, func(t *testing.T, m *mesh) {
				hosts, _ := m.line(4)
				far, original := hosts[0], hosts[3]
				far.awaitTalk(original, 5*time.Second)
				moved := original.copyAt(far)
				for _, next := range []*host{original, moved, moved} {
					original.kill()
					original = next
					next.start()
					t.Log(m.await(3*time.Second, "it is back", func() bool { return next.talks(hosts[1]) }))
				}
				time.Sleep(time.Minute)
				for _, h := range m.hosts {
					m.expect(h.logged("copy") > 0, false, "a false alarm")
				}
			})
		})
	}
}

func TestARunThatDiesWhileItIsCheckedLeavesNothingBehind(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		hosts[0].awaitTalk(hosts[2], 5*time.Second)
		waiting := func() int { return ask(&hosts[1].core.roster, func(r *roster) int { return len(r.clones.waiting) }) }
		hosts[2].kill()
		hosts[2].start()
		m.await(time.Second, "the link is checked", func() bool { return waiting() == 1 })
		hosts[2].kill()
		if time.Sleep(time.Minute); waiting() != 0 {
			t.Error("a verdict is still awaited")
		}
	})
}

func TestAMemberCannotRaiseAFalseAlarm(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		v, victim := newVillain(hosts[0], hosts[1:]), hosts[2]
		v.awaitTalk(victim, 5*time.Second)
		signed := func(by *host, boot, other uint64) []byte {
			s := stream.CloneProbe{Member: victim.core.self, Boot: boot, Other: other}
			s.Signature = string(by.core.ledger.Keys(probePurpose).Sign(s.Encode()))
			return s.Encode()
		}
		past := victim.core.host.Boot()
		victim.stop()
		victim.start()
		v.awaitTalk(victim, 5*time.Second)
		present := victim.core.host.Boot()
		for what, message := range map[string][]byte{
			"a made-up probe":              stream.CloneProbe{Member: victim.core.self, Boot: 1}.Encode(),
			"an unsigned one":              stream.CloneProbe{Member: victim.core.self, Boot: 1, Other: present}.Encode(),
			"one signed by another":        signed(v.host, 1, present),
			"one that an earlier run gave": signed(victim, past, 1),
			"one that this run gave":       signed(victim, present, 1),
			"one that names a run twice":   signed(victim, present, present),
		} {
			v.shout(stream.KindCloneProbe, message)
			if time.Sleep(time.Second); victim.logged(cloneCure) > 0 {
				t.Fatalf("%s raised the alarm", what)
			}
		}
		v.shout(stream.KindCloneProbe, signed(victim, 1, present))
		time.Sleep(time.Second)
		m.expect(victim.logged(cloneCure) == 1, true, "a copy's own word raises it")
	})
}

func TestOfTwoThatGotInTheLaterStops(t *testing.T) {
	for _, lead := range []time.Duration{0, 3 * time.Second} {
		t.Run(lead.String(), func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, m *mesh) {
				hosts, cables := m.line(3)
				original := hosts[2]
				original.awaitTalk(hosts[0], 3*time.Second)
				twin := original.copyAt(hosts[0])
				cables[0].Set(memnet.Wire{Silent: true})
				original.stop()
				original.start()
				time.Sleep(lead)
				twin.start()
				twin.awaitTalk(hosts[0], 3*time.Second)
				cables[0].Set(wire)

				select {
				case <-twin.Done():
				case <-original.Done():
					m.expect(lead > 0, false, "the earlier one stopped")
					original, twin = twin, original
				case <-time.After(time.Minute):
					t.Fatal("both still run")
				}
				if err := twin.Close(); !strings.Contains(err.Error(), "this state folder is a copy") {
					t.Errorf("the copy stopped with %v", err)
				}
				twin.Node = nil
				hosts[0].awaitTalk(original, 5*time.Second)
				hosts[1].awaitTalk(original, 5*time.Second)
				m.expect(original.logged(cloneCure) == 1, true, "the other says why, once")
			})
		})
	}
}

func FuzzSighting(f *testing.F) {
	const plain = "\x00\x00\x00\x07\x01\x02\x03\x04\x05\x06\x07\x08"
	signature := strings.Repeat("s", 64)
	for golden, s := range map[string]stream.CloneProbe{
		plain: {Member: 7, Boot: 0x0102030405060708},
		plain + "\x00\x00\x00\x00\x00\x00\x00\x09" + signature: {Member: 7, Boot: 0x0102030405060708, Other: 9, Signature: signature},
	} {
		if back, _ := stream.ParseCloneProbe([]byte(golden)); string(s.Encode()) != golden || back != s {
			f.Errorf("got %q and %v, want %q", s.Encode(), back, golden)
		}
		f.Add([]byte(golden))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := stream.ParseCloneProbe(data); err == nil && !strings.HasPrefix(string(data), string(s.Encode())) {
			t.Errorf("%x was read as %v", data, s)
		}
	})
}
