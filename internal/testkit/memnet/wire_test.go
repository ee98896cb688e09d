package memnet

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/internal/testkit/weather"
)

const ms = time.Millisecond

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func twoHosts(wire Wire) (a, b *Host, toB underlay.Pair) {
	n := New(1)
	a, b = n.Host(), n.Host()
	return a, b, underlay.Pair{Remote: netip.AddrPortFrom(n.Connect(a, b, wire).B.Addr(), 9)}
}

// burst returns when five IP packets of 1,000 bytes arrive that are sent at once.
func burst(wire Wire) (arrivals []time.Duration) {
	a, b, toB := twoHosts(wire)
	sender, receiver := must(a.ListenUDP(netip.MustParseAddrPort("0.0.0.0:9"))), must(b.ListenUDP(toB.Remote))
	start := time.Now()
	sender.Write(slices.Repeat([]underlay.Datagram{{Pair: toB, Data: make([]byte, 972)}}, 5))
	time.AfterFunc(time.Second, func() { _ = receiver.Close() })
	for {
		datagrams, err := receiver.Read()
		if err != nil {
			return arrivals
		}
		for range datagrams {
			arrivals = append(arrivals, time.Since(start))
		}
	}
}

func TestPacketsMeetTheRateAndTheWeather(t *testing.T) {
	for name, c := range map[string]struct {
		wire Wire
		want []time.Duration
	}{
		"rate":       {Wire{Rate: 8e6, Queue: 2 * ms}, []time.Duration{ms, 2 * ms, 3 * ms}},
		"bottleneck": {Wire{Delay: 10 * ms, Weather: weather.Link{Rate: 8e6, Buffer: 2000}}, []time.Duration{11 * ms, 12 * ms}},
		"both":       {Wire{Rate: 8e6, Weather: weather.Link{Period: time.Second, Fade: 4 * ms}}, []time.Duration{4 * ms, 5 * ms}},
	} {
		synctest.Test(t, func(t *testing.T) {
			if got := burst(c.wire); !slices.Equal(got, c.want) {
				t.Errorf("%s: arrivals = %v, want %v", name, got, c.want)
			}
		})
	}
}

func TestWeatherOnlyHoldsUpTCP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, toB := twoHosts(Wire{Weather: weather.Link{Rate: 8e6, Buffer: 10, Loss: 1, Period: time.Second, Fade: 30 * ms}})
		listener, start := must(b.ListenTCP(toB.Remote)), time.Now()
		client := must(a.DialTCP(t.Context(), toB, false))
		defer client.Close()
		server := must(listener.Accept())
		defer server.Close()
		must(client.Write(make([]byte, 1000)))
		if n := must(server.Read(make([]byte, 2000))); n != 1000 || time.Since(start) != 30*ms {
			t.Errorf("%d bytes arrived after %v, want 1000 at the end of the fade", n, time.Since(start))
		}
	})
}
