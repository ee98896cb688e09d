package rtnetlink

import (
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestPrefixesSurviveTheRoundTrip(t *testing.T) {
	for _, text := range []string{"0.0.0.0/0", "192.0.2.7/24", "::/0", "2001:db8::7/64", "::ffff:0.0.0.0/96"} {
		if p := netip.MustParsePrefix(text); Prefix(IPNet(p)) != p {
			t.Errorf("%s became %s", p, Prefix(IPNet(p)))
		}
	}
	// The library gives the default route in this form.
	if got := Prefix(&net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}); got.String() != "0.0.0.0/0" || Prefix(nil).IsValid() {
		t.Errorf("the default route is %s", got)
	}
}

func TestAnInterruptedDumpIsRepeatedOnlySoOften(t *testing.T) {
	for interruptions, want := range map[int]error{dumpTries - 1: nil, dumpTries: netlink.ErrDumpInterrupted} {
		_, err := Dump(func() ([]int, error) {
			if interruptions--; interruptions >= 0 {
				return nil, netlink.ErrDumpInterrupted
			}
			return nil, nil
		})
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
