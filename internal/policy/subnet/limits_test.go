package subnet

import (
	"net/netip"
	"testing"
)

func TestASubnetWiderThanTheLimitIsRefused(t *testing.T) {
	for base, widest := range map[string]int{"8.0.0.0": widestIPv4, "fc00::": widestIPv6} {
		addr := netip.MustParseAddr(base)
		if at, past := Check(netip.PrefixFrom(addr, widest)), Check(netip.PrefixFrom(addr, widest-1)); at != nil || past == nil {
			t.Errorf("%s: at the limit: %v; past it: %v", base, at, past)
		}
	}
}
