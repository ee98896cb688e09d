package subnet

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/overlayd/overlayd/overlay"
)

type offers = map[overlay.NodeID][]netip.Prefix

var addr = netip.MustParseAddr

// viewOf is that of member 1, with every router in reach.
func viewOf(o offers) View {
	view := View{Self: 1, Overlay: prefixes("100.88.0.0/16", "fd00:1::/64"), Offers: o, Reachable: map[overlay.NodeID]bool{}}
	for id := range o {
		view.Reachable[id] = true
	}
	return view
}

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.0/8": "10.0.0.0/8", "10.1.2.3": "10.1.2.3/32", "FD12::/64": "fd12::/64", "fc00::/7": "fc00::/7", "::/0": "::/0",
		"10.1.2.3/24": "did you mean 10.1.2.0/24", "10.0.0.0/7": "too wide", "2000::/3": "too wide", "lan": "not a subnet", "": "not a subnet",
		"10.0.0.0/33": "not a subnet", "fe80::1%eth0": "not a subnet", "127.0.0.1": "cannot be routed", "169.254.0.0/24": "cannot be routed",
		"224.0.0.0/8": "cannot be routed", "::ffff:10.0.0.0/104": "cannot be routed",
	} {
		if p, err := Parse(" " + text + " "); err == nil && p.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, %v; want %s", text, p, err, want)
		}
	}
}

func TestTableAgreesWithASearchOfTheOffers(t *testing.T) {
	address := rapid.Custom(func(t *rapid.T) netip.Addr {
		few := rapid.SampledFrom([]byte{0, 1, 88, 128})
		return netip.AddrFrom4([4]byte{100, few.Draw(t, "b"), few.Draw(t, "c"), few.Draw(t, "d")})
	})
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(address.Draw(t, "address"), rapid.IntRange(1, 32).Draw(t, "bits")).Masked()
	})
	member := rapid.SampledFrom([]overlay.NodeID{1, 2, 3, 4})
	rapid.Check(t, func(t *rapid.T) {
		view := viewOf(rapid.MapOf(member, rapid.SliceOfN(prefix, 1, 4)).Draw(t, "offers"))
		table, a := new(Chooser).Choose(view), address.Draw(t, "probe")
		longest, via, covering := 0, overlay.NodeID(0), map[overlay.NodeID]bool{}
		for id := overlay.NodeID(1); id <= 4; id++ {
			for _, p := range view.Offers[id] {
				if p.Contains(a) && p.Bits() >= widestIPv4 && !view.Overlay[0].Contains(a) {
					if covering[id] = true; p.Bits() > longest {
						longest, via = p.Bits(), id
					}
				}
			}
		}
		if got, ok := table.Router(a); ok != (via > 1) || ok && got != via || table.Serves(a) != covering[1] {
			t.Fatalf("router %d, served %v; want %d, %v", got, table.Serves(a), via, covering[1])
		}
		if id := member.Draw(t, "sender"); table.MaySend(id, a) != covering[id] {
			t.Fatalf("MaySend(%d) is not %v", id, covering[id])
		}
	})
}

func TestChooserIsSteadyAndTriesRoutersInTurn(t *testing.T) {
	lan := prefixes("10.1.0.0/24")
	view := viewOf(offers{2: lan, 3: lan, 4: lan, 5: prefixes("10.0.0.0/8")})
	var c Chooser
	for i, step := range []struct {
		change func()
		want   overlay.NodeID
	}{
		{func() {}, 2},
		{func() { view.Reachable[2] = false }, 3},
		{func() { view.Reachable[2] = true }, 3},
		{func() { c.Fail(3) }, 2},
		{func() { c.Fail(2) }, 4},
		{func() { c.Fail(4) }, 3},
		{func() { delete(view.Offers, 3) }, 2},
		{func() { view.Reachable[2], view.Reachable[4] = false, false }, 5},
		{func() { view.Reachable[4] = true }, 4},
	} {
		step.change()
		if got, _ := c.Choose(view).Router(addr("10.1.0.9")); got != step.want {
			t.Fatalf("step %d: via %d, want %d", i, got, step.want)
		}
	}
}

func TestExitStandsOnlyForTheInternet(t *testing.T) {
	view := viewOf(offers{2: Everything(), 3: append(Everything(), prefixes("10.1.0.0/24")...)})
	view.Local = prefixes("192.168.1.0/24", "2001:db8:7::/64", "198.18.7.1/32")
	unused := new(Chooser).Choose(view)
	view.Exit = 2
	user := new(Chooser).Choose(view)
	view.Self, view.Exit = 2, 0
	exit := new(Chooser).Choose(view)
	for text, internet := range map[string]bool{
		"198.18.0.1": true, "2001:db8::1": true, "10.1.0.1": false, "192.168.1.1": false, "100.88.9.9": false,
		"10.9.0.1": false, "172.16.0.1": false, "100.64.0.1": false, "fd77::1": false, "2001:db8:7::2": false, "198.18.7.1": false,
		"fd00:1::9": false, "169.254.1.1": false, "127.0.0.1": false, "224.0.0.1": false, "fe80::1": false, "::ffff:198.18.0.1": false,
	} {
		a := addr(text)
		if via, _ := user.Router(a); (via == 2) != internet || user.MaySend(2, a) != internet || exit.Serves(a) != internet {
			t.Errorf("%s: via %d, taken from the exit %v, served by it %v", a, via, user.MaySend(2, a), exit.Serves(a))
		}
		if _, routed := unused.Router(a); internet && (routed || unused.MaySend(2, a) || user.MaySend(3, a)) {
			t.Errorf("%s: an exit that was not chosen has a part", a)
		}
	}
}

func TestLinksAreToldFromOtherTraffic(t *testing.T) {
	view, endpoint := viewOf(offers{2: prefixes("10.0.0.0/8")}), netip.MustParseAddrPort
	view.UsualPort = 4747
	for _, text := range []string{"10.1.0.1:4747", "10.2.0.1:443", "10.2.0.1:0", "100.88.0.1:1"} {
		view.Endpoints = append(view.Endpoints, endpoint(text))
	}
	table := new(Chooser).Choose(view)
	for pair, want := range map[[2]string]bool{
		{"10.9.0.1:5000", "10.1.0.1:4747"}: true, {"10.1.0.1:4747", "10.9.0.1:5000"}: true, {"10.1.0.1:5000", "10.2.0.1:443"}: true,
		{"10.9.0.1:5000", "10.2.0.1:443"}: false, {"100.88.0.1:5000", "10.2.0.1:443"}: false,
		{"10.1.0.1:5000", "10.2.0.1:22"}: false, {"10.1.0.1:0", "10.2.0.1:0"}: false,
	} {
		if table.IsLink(endpoint(pair[0]), endpoint(pair[1])) != want {
			t.Errorf("IsLink%v is not %v", pair, want)
		}
	}
}

// lookUp does what the two ends do for one packet, with a subnet behind each of a thousand members.
func lookUp() func() bool {
	o := offers{}
	for i := range 1000 {
		o[overlay.NodeID(i+1)] = []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)}
	}
	view := viewOf(o)
	here, there := netip.MustParseAddrPort("10.0.0.5:80"), netip.MustParseAddrPort("10.2.7.5:80")
	view.Endpoints = slices.Repeat([]netip.AddrPort{netip.MustParseAddrPort("198.18.0.1:4747")}, 2)
	table := new(Chooser).Choose(view)
	return func() bool {
		via, _ := table.Router(there.Addr())
		return !table.IsLink(here, there) && table.MaySend(via, there.Addr()) && table.Serves(here.Addr())
	}
}

func TestLookupsAllocateNothing(t *testing.T) {
	run := lookUp()
	if allocations := testing.AllocsPerRun(100, func() { run() }); allocations > 0 || !run() {
		t.Errorf("%v allocations, and the packet passes: %v", allocations, run())
	}
}

func BenchmarkLookups(b *testing.B) {
	run := lookUp()
	for b.Loop() {
		run()
	}
}
