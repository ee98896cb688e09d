package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
)

func TestListenersPastTheLimitAreRefused(t *testing.T) {
	var listeners []Listener
	for port := range MaxListeners + 1 {
		listeners = append(listeners, Listener{Entrance{Network: "tcp", Listen: fmt.Sprint("127.0.0.1:", port+1)}, "db:1"})
	}
	if at, past := Check(listeners[:MaxListeners]), Check(listeners); at != nil || !strings.Contains(fmt.Sprint(past), "over 1024") {
		t.Errorf("at the limit: %v; past it: %v", at, past)
	}
}

// slowSide connects once it is given a connection.
type slowSide struct {
	Side
	conns chan net.Conn
}

func (s slowSide) Dial(context.Context, string, string) (net.Conn, error) { return <-s.conns, nil }

func TestDatagramsPastTheLimitDoNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		far := slowSide{conns: make(chan net.Conn)}
		p := New(far, far, slog.New(slog.DiscardHandler))
		defer p.Close()
		d := &udpListener{server: &server{Proxy: p, far: far}, clients: map[udpKey]*udpClient{}}
		d.listener.Store(new(listener("udp", "db:1")))
		pass := func(text string) { d.pass(t.Context(), &net.UDPAddr{Port: 1}, []byte(text)) }
		for i := range maxWaiting + 1 {
			pass(fmt.Sprint(i))
		}
		ours, theirs := net.Pipe()
		defer theirs.Close()
		far.conns <- ours
		next := func() string {
			datagram := make([]byte, 9)
			return string(datagram[:must(theirs.Read(datagram))])
		}
		for i := range maxWaiting {
			if got := next(); got != fmt.Sprint(i) {
				t.Fatalf("datagram %d is %q", i, got)
			}
		}
		go pass("later")
		if got := next(); got != "later" {
			t.Errorf("then came %q", got)
		}
	})
}
