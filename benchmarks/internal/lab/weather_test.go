//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

func TestEachDirectionHasItsOwnBottleneck(t *testing.T) {
	t.Parallel()
	a, b, c := pair(t, Wire{RTT: 4 * ms, There: weather.Link{Rate: 2e6, Buffer: 10000}})
	load := Load{From: a, FromAddr: c.A.Addr(), To: b, Duration: 2 * time.Second, Datagram: 1200, Bitrate: 4}
	sending := load.Start()
	load.From, load.FromAddr, load.To = b, c.B.Addr(), a
	back, there := load.Run(), sending.Wait()
	// A busy machine sends in bursts, and so carries less and loses more.
	if rate, loss := there.Rate(0), there.Loss(time.Second); rate == 0 || rate > 2.1 || loss < 0.35 || loss == 1 {
		t.Errorf("there: %v with a loss of %.2f, want 1.9 Mbit/s and half", there, loss)
	}
	if rate, loss := back.Rate(0), back.Loss(time.Second); rate < 2.5 || rate > 4.5 || loss > 0.2 {
		t.Errorf("back: %v with a loss of %.2f, want 4 Mbit/s and none", back, loss)
	}
}

func TestLateFramesAreOvertaken(t *testing.T) {
	t.Parallel()
	const sent = 100
	a, b, c := pair(t, Wire{There: weather.Link{Late: 0.3}})
	sender, receiver, to := listenUDP(t, a, 9), listenUDP(t, b, 9), netip.AddrPortFrom(c.B.Addr(), 9)
	c.lab.Await(5*time.Second, "b to answer", func() bool { return a.Reaches(to.Addr()) })
	for i := range sent {
		_, _ = sender.WriteToUDPAddrPort(fmt.Appendf(nil, "%02d", i), to)
	}
	_ = receiver.SetReadDeadline(time.Now().Add(5 * time.Second))
	var arrived []string
	for buffer := make([]byte, 2); len(arrived) < sent; arrived = append(arrived, string(buffer)) {
		if _, err := receiver.Read(buffer); err != nil {
			t.Fatalf("only %v arrived: %v", arrived, err)
		}
	}
	if slices.IsSorted(arrived) {
		t.Error("every datagram arrived in its place")
	}
}

func TestLossInWeatherSparesARP(t *testing.T) {
	t.Parallel()
	a, _, c := pair(t, Wire{There: weather.Link{Loss: 1}})
	if a.Reaches(c.B.Addr()) {
		t.Error("a ping crossed a cable that loses everything")
	}
	c.lab.Await(5*time.Second, "a to learn b's Ethernet address", func() bool {
		return strings.Contains(a.Run("ip", "neighbour", "show", c.B.Addr().String()), "lladdr")
	})
}

func TestRestartTakesWeatherBackToItsStart(t *testing.T) {
	t.Parallel()
	a, _, c := pair(t, Wire{There: weather.Link{Period: time.Hour, Fade: 2 * time.Second}})
	c.lab.Await(10*time.Second, "the fade to end", func() bool { return a.Reaches(c.B.Addr()) })
	c.RestartWeather(1)
	if a.Reaches(c.B.Addr()) {
		t.Error("a ping crossed in the fade")
	}
}

func TestVethIsHeldToItsRate(t *testing.T) {
	t.Parallel()
	a, b, c := pair(t, Wire{Veth: true, Rate: 50})
	if got := (Load{From: a, FromAddr: c.A.Addr(), To: b, Duration: time.Second}).Run(); got.Rate(0) == 0 || got.Rate(0) > 51 {
		t.Errorf("%v, want just under 50", got)
	}
	if link := a.Run("ip", "-details", "link", "show", "eth0"); !strings.Contains(link, "veth") {
		t.Errorf("the interface is %q, want a veth", link)
	}
}
