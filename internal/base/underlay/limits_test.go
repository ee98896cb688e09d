package underlay

import (
	"net/netip"
	"testing"
)

func TestAnInterfaceWithTooManyRoutesLeadsEverywhere(t *testing.T) {
	set, elsewhere := interfaceSet{1: {}}, netip.MustParseAddr("192.0.2.1")
	for n := 1; n <= 2*maxRoutes; n++ {
		set.addRoute(1, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 8), byte(n), 0}), 24))
		if got := set[1].Reaches(elsewhere); got != (n > maxRoutes) || len(set[1].Routes) > maxRoutes+1 {
			t.Fatalf("of %d routes %d are kept, and it leads elsewhere: %v", n, len(set[1].Routes), got)
		}
	}
}
