package class

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/overlay"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]forward.ClassRule{
		"TCP/22 = Interactive":          {Class: overlay.Interactive, Protocol: 6, FirstPort: 22, LastPort: 22},
		"5060-5061/udp=critical":        {Class: overlay.Critical, Protocol: 17, FirstPort: 5060, LastPort: 5061},
		"873+10.1.2.3/16=bulk":          {Class: overlay.Bulk, FirstPort: 873, LastPort: 873, To: netip.MustParsePrefix("10.1.0.0/16")},
		"udp to fd00::1=critical":       {Class: overlay.Critical, Protocol: 17, To: netip.MustParsePrefix("fd00::1/128")},
		" tcp\t1-65535  to  db.eu=bulk": {Class: overlay.Bulk, Protocol: 6, FirstPort: 1, LastPort: 65535},
	} {
		if got, err := Parse(text); err != nil || got.ClassRule != want {
			t.Errorf("%q: got %+v, %v", text, got.ClassRule, err)
		}
	}
	for _, text := range []string{"", "tcp", "=bulk", "tcp=fast", "tpc=bulk", "0=bulk", "65536=bulk", "9-8=bulk", "tcp udp=bulk", "1 2=bulk", "to=bulk", "to a to b=bulk", "to 10.0.0.0/33=bulk"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q: got %+v", text, got)
		}
	}
	many := slices.Repeat([]string{"tcp=bulk"}, MaxRules+1)
	if _, err := ParseAll(many[1:]); err != nil {
		t.Error(err)
	}
	if _, err := ParseAll(many); err == nil {
		t.Error("one rule too many was taken")
	}
}

func TestResolveKeepsTheOrder(t *testing.T) {
	rules, _ := ParseAll([]string{"to DB=critical", "to nobody=bulk", "10.0.0.0/8=bulk"})
	resolved, unknown := Resolve(rules, func(name string) []netip.Addr {
		return map[string][]netip.Addr{"db": {netip.MustParseAddr("100.88.0.2"), netip.MustParseAddr("fd00::2")}}[name]
	})
	var got []string
	for _, rule := range resolved {
		got = append(got, rule.To.String())
	}
	if text := fmt.Sprint(got, unknown); text != "[100.88.0.2/32 fd00::2/128 10.0.0.0/8] [nobody]" {
		t.Errorf("got %s", text)
	}
}

func FuzzCleanFormMeansTheSame(f *testing.F) {
	f.Add("UDP/5060-5061+to db=critical")
	f.Fuzz(func(t *testing.T, text string) {
		if rule, err := Parse(text); err == nil {
			if again, err := Parse(rule.String()); err != nil || again != rule || strings.Contains(rule.String(), "\n") {
				t.Errorf("%q became %q: %v", text, rule, err)
			}
		}
	})
}
