package userspace

import (
	"net"
	"net/netip"
	"testing"
)

func TestPacketsPastTheLimitDoNotWaitForRead(t *testing.T) {
	s := must(New(netip.MustParseAddr("100.88.0.1")))
	defer s.Close()
	conn := must(s.ListenPacket("udp", ":1"))
	defer conn.Close()
	send := func(mark byte) { _, _ = conn.WriteTo([]byte{mark}, &net.UDPAddr{IP: net.IP{100, 88, 0, 2}, Port: 1}) }
	for range queueLen {
		send('a')
	}
	send('b')
	marks := map[byte]int{}
	for s.link.NumQueued() > 0 {
		for _, p := range must(s.Read()) {
			marks[p.Data[len(p.Data)-1]]++
		}
	}
	if send('c'); marks['a'] != queueLen || marks['b'] != 0 || s.link.NumQueued() != 1 {
		t.Errorf("read %v, and then %d wait", marks, s.link.NumQueued())
	}
}
