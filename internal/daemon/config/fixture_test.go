package config

import (
	_ "embed"
	"path/filepath"
	"strings"
	"testing"
)

//go:embed testdata/v1.yaml
var version1 string

func TestVersion1FileIsRead(t *testing.T) {
	s, err := load(t, version1, nil)
	if err != nil || len(s.Warnings) > 0 {
		t.Fatal(err, s.Warnings)
	}
	got := map[string]string{}
	for _, line := range s.lines() {
		got[line[0]] = line[1]
	}
	got["state"], got["hosts-file"] = filepath.Base(got["state"]), filepath.Base(got["hosts-file"])
	for key, want := range map[string]string{
		"state": "state", "name": "laptop", "peer": "vpn.example.com:4747, [2001:db8::1]:9", "listen": "192.0.2.1:4848",
		"protocol": "fcdr", "set": "repair=2s", "multipath": "duplicate", "class": "tcp/22=interactive, udp/5060-5061=critical",
		"lane": "quic", "interface": "docker*=exclude, usb0=cellular+metered",
		"no-relay": "true", "no-discovery": "true", "rekey-after": "1m0s", "userspace": "true",
		"socks5": "127.0.0.1:1080", "forward": "127.0.0.1:2222/tcp=db:22, 127.0.0.1:5353/udp=db:53", "expose": "80/tcp=127.0.0.1:8080",
		"domain": "mesh.example", "no-dns": "true", "dns-listen": "127.0.0.1:5300", "hosts-file": "hosts",
		"advertise": "192.168.1.0/24 fd12:3456::/64", "masquerade": "true", "advertise-exit": "true", "exit-node": "gateway", "no-subnets": "true",
		"http": "127.0.0.1:9747", "http-host": "mesh.example.com", "log-level": "debug", "log-format": "json",
	} {
		if got[key] != want {
			t.Errorf("%s: got %q, want %q", key, got[key], want)
		}
	}
	if !strings.Contains(version1, "\njoin: "+s.Join+"\n") {
		t.Error("the invite was not read")
	}
}
