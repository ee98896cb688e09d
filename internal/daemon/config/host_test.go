package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestListenersAndClassesInEveryForm(t *testing.T) {
	const want = "[tcp/22=interactive udp to db=bulk] [127.0.0.1:1080 127.0.0.1:2222/tcp=db:22 22/tcp=127.0.0.1:22 53/udp=127.0.0.1:5353]"
	for _, c := range []struct{ file, variables, flags string }{
		{file: "socks5: 1080\nclass:\n  TCP/22: Interactive\n  udp to db: bulk\nforward:\n  2222: db:22\nexpose:\n  22:\n  53/udp: 5353"},
		{file: "socks5: [1080]\nclass: [tcp/22=interactive, udp to db = bulk]\nforward: 2222=db:22\nexpose: [22, 53=5353/udp]"},
		{file: "expose: 1", variables: "OVERLAYD_SOCKS5=:1080 OVERLAYD_CLASS=tcp/22=interactive,udp+to+db=bulk OVERLAYD_FORWARD=2222=db:22 OVERLAYD_EXPOSE=22,53/udp=5353"},
		{flags: "--socks5 localhost:1080 --class tcp/22=interactive --class udp+to+db=bulk --forward 2222=db:22 --expose 22 --expose 53/udp=5353"},
	} {
		s, err := load(t, c.file, strings.Fields(c.variables), strings.Fields(c.flags)...)
		if got := fmt.Sprint(s.Classes, s.Listeners()); err != nil || got != want {
			t.Errorf("%+v: got %s, %v", c, got, err)
		}
	}
	if _, err := load(t, "socks5: 1080\nforward: 1080=db:22", nil); err == nil || !strings.Contains(err.Error(), "same port") {
		t.Errorf("two listeners on one port: %v", err)
	}
}

func TestDifferences(t *testing.T) {
	before, _ := load(t, "join-file: invite\nlane: QUIC\nsocks5: 1080", nil)
	after, _ := load(t, "lane: quic\nsocks5: 1081\nno-relay: yes", nil)
	if got := fmt.Sprint(after.Differences(before)); got != "[no-relay socks5]" {
		t.Errorf("got %s", got)
	}
}
