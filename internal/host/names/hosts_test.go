package names

import (
	"bytes"
	"net/netip"
	"testing"
)

func FuzzHostsFileKeepsOthersLines(f *testing.F) {
	hosts := hostsFile{mark: "# overlayd 1", domain: DefaultDomain}
	members := []Member{{Name: "db", Addresses: []netip.Addr{netip.MustParseAddr("100.88.0.2")}}}
	f.Add([]byte("127.0.0.1 localhost\r\n100.88.0.9\tgone\t# overlayd 1\n10.0.0.1 DB # ours"))
	f.Fuzz(func(t *testing.T, old []byte) {
		text := hosts.render(old, members)
		if again := hosts.render(text, members); !bytes.Equal(again, text) {
			t.Errorf("%q became %q", text, again)
		}
		if !bytes.Contains(old, []byte(hosts.mark)) && !bytes.HasPrefix(text, old) {
			t.Errorf("%q became %q", old, text)
		}
	})
}
