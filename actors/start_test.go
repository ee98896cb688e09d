package actors

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/invite"
	"github.com/overlayd/overlayd/transport"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error = %v, want one with %q", err, text)
	}
}

func TestAFailedStartSaysWhyAndSpendsNoInvite(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		founder, h := m.host(), m.host()
		m.cable(founder, h)
		founder.start()
		wantError(t, h.tryStart(t.Context()), "no network yet")
		h.config.Join = m.invite(h.config.Peers...)
		good := h.config
		for text, spoil := range map[string]func(*Config){
			"no protocol":     func(c *Config) { c.Protocol = "rip" },
			"no-such-setting": func(c *Config) { c.Settings = map[string]string{"no-such-setting": "1"} },
			"unknown lane":    func(c *Config) { c.Lane = "slow" },
			"multipath mode":  func(c *Config) { c.Multipath = "all" },
			"x:y":             func(c *Config) { c.Peers = []string{"x:y"} },
			"mistyped":        func(c *Config) { c.Join = c.Join[:len(c.Join)-3] },
			"n0":              func(c *Config) { c.Name = "n0" },
		} {
			spoil(&h.config)
			wantError(t, h.tryStart(t.Context()), text)
			h.config = good
		}
		squatter := must(h.machine.ListenUDP(netip.AddrPortFrom(netip.IPv4Unspecified(), transport.DefaultPort)))
		wantError(t, h.tryStart(t.Context()), "already in use")
		_ = squatter.Close()
		if n := len(founder.status().Members); n != 0 {
			t.Fatalf("%d members were admitted", n)
		}

		h.start()
		_, err := Start(t.Context(), h.config)
		wantError(t, err, "already running")
		h.stop()
		h.start() // the same invite again is harmless
		h.awaitTalk(founder, 3*time.Second)
		h.stop()

		elsewhere := t.TempDir()
		must(admission.Found(elsewhere, "other", netip.MustParsePrefix(identity.DefaultRange)))
		h.config.Join = must(admission.Invite(elsewhere, invite.Terms{Expires: time.Now().Add(time.Hour)}, h.config.Peers)).Encode()
		wantError(t, h.tryStart(t.Context()), "different network")
	})
}

func TestANodeThatReachesNobodyKeepsTryingAndSaysWhyOnce(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		founder, h := m.host(), m.host()
		cable := m.cable(founder, h)
		founder.start()
		cable.Set(memnet.Wire{Silent: true})
		h.config.Join = m.invite(h.config.Peers...)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		if err := h.tryStart(ctx); !errors.Is(err, context.DeadlineExceeded) || h.logged("cannot join yet") != 1 {
			t.Errorf("Start = %v", err)
		}
		time.AfterFunc(10*time.Second, func() { cable.Set(wire) })
		h.start()

		founder.stop()
		time.Sleep(10 * time.Minute)
		if problems := h.status().Problems; len(problems) != 1 || !strings.Contains(problems[0], h.config.Peers[0]) || h.logged("no link to any member") != 1 {
			t.Errorf("problems = %q", problems)
		}
		founder.start()
		m.await(time.Minute, "the problem is over", func() bool { return len(h.status().Problems) == 0 })
	})
}

func TestCertificatesAreRenewedEvenAfterTheyExpire(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		hosts, _ := m.line(3)
		hosts[0].awaitTalk(hosts[2], 3*time.Second)
		for _, off := range []time.Duration{identity.Validity / 2, 2 * identity.Validity} {
			for _, h := range hosts {
				h.stop()
			}
			time.Sleep(off)
			for _, h := range hosts {
				h.start()
			}
			m.await(2*time.Minute, "the renewal is known everywhere", func() bool {
				c, _ := hosts[1].core.ledger.Snapshot().Member(hosts[2].core.self)
				return c.RenewAt().After(time.Now())
			})
			hosts[0].awaitTalk(hosts[2], time.Minute)
			if n := hosts[2].logged("WARN"); off < identity.Validity && n > hosts[2].logged("cannot join yet") {
				t.Errorf("an ordinary renewal logged %d warnings", n)
			}
		}
	})
}

func TestANodeStopsWhenItsDeviceGoes(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, m *mesh) {
		h := m.host()
		h.start()
		_ = h.device.Close()
		<-h.Done()
		wantError(t, h.Close(), "device has gone")
		h.start() // it has let go of its folder and its port
	})
}
