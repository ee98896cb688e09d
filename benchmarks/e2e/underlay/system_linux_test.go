// These tests of internal/base/underlay are here because they need the lab.

package underlay_test

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/overlayd/overlayd/benchmarks/internal/lab"
	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/overlay"
)

const patience = 10 * time.Second

func inside[T any](t *testing.T, host *lab.Host, f func() (T, error)) (result T) {
	t.Helper()
	if err := host.Do(func() (err error) { result, err = f(); return err }); err != nil {
		t.Fatal(err)
	}
	return result
}

func interfaceNamed(t *testing.T, host *lab.Host, name string) *underlay.Interface {
	t.Helper()
	all := inside(t, host, underlay.System().Interfaces)
	if at := slices.IndexFunc(all, func(i underlay.Interface) bool { return i.Name == name }); at >= 0 {
		return &all[at]
	}
	return nil
}

func listen(t *testing.T, host *lab.Host, family netip.Addr) underlay.Socket {
	t.Helper()
	socket := inside(t, host, func() (underlay.Socket, error) {
		return underlay.System().ListenUDP(netip.AddrPortFrom(underlay.Unspecified(family), 0))
	})
	// A read that would wait for ever fails instead.
	timer := time.AfterFunc(patience, func() { socket.Close() })
	t.Cleanup(func() {
		timer.Stop()
		socket.Close()
	})
	return socket
}

func TestPacketsLeaveByTheInterfaceAskedFor(t *testing.T) {
	l := lab.New(t)
	laptop, server := l.Host("laptop"), l.Host("server")
	var ports [2][2]*lab.Port
	for i := range ports {
		cable := l.ConnectPorts(lab.Port{Host: laptop, Family: lab.DualStack}, lab.Port{Host: server, Family: lab.DualStack}, lab.Wire{})
		cable.A.Route("default", cable.B.Addr())
		cable.A.Route("default", cable.B.Addr6())
		ports[i] = [2]*lab.Port{cable.A, cable.B}
	}
	for _, far := range []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:ffff::1")} {
		server.Run("ip", "address", "add", far.String(), "dev", "lo")
		from, to := listen(t, laptop, far), listen(t, server, far)
		for _, ends := range ports {
			near := interfaceNamed(t, laptop, ends[0].Name)
			source, _ := near.Source(far)
			if !near.Reaches(far) {
				t.Errorf("%s has no route to %s: %+v", near.Name, far, near)
			}
			pair := underlay.Pair{Interface: near.Index, Local: source, Remote: netip.AddrPortFrom(far, to.Addr().Port())}
			inside(t, laptop, func() (int, error) {
				return from.Write([]underlay.Datagram{{Pair: pair, Data: make([]byte, 2500), Segment: 1000}}), nil
			})
			want := underlay.Pair{Interface: interfaceNamed(t, server, ends[1].Name).Index, Local: far, Remote: netip.AddrPortFrom(source, from.Addr().Port())}
			if sizes := readSizes(t, to, want, 3); !slices.Equal(sizes, []int{1000, 1000, 500}) {
				t.Errorf("sizes %v", sizes)
			}
		}
	}
}

func readSizes(t *testing.T, socket underlay.Socket, want underlay.Pair, count int) (sizes []int) {
	t.Helper()
	for len(sizes) < count {
		datagrams, err := socket.Read()
		if err != nil {
			t.Fatal(err)
		}
		for _, d := range datagrams {
			if d.Pair != want {
				t.Errorf("came as %+v, want %+v", d.Pair, want)
			}
			for packet := range d.Packets() {
				sizes = append(sizes, len(packet))
			}
		}
	}
	return sizes
}

func TestInterfacesAreDescribedAndFollowed(t *testing.T) {
	l := lab.New(t)
	host := l.Host("laptop")
	var changes, wakes atomic.Int32
	stop := inside(t, host, func() (func(), error) {
		return underlay.System().Watch(func(event underlay.Event) {
			map[underlay.Event]*atomic.Int32{underlay.Changed: &changes, underlay.Woke: &wakes}[event].Add(1)
		})
	})
	defer stop()

	cable := l.ConnectPorts(lab.Port{Host: host, Name: "wlan0"}, lab.Port{Host: l.Host("hub")}, lab.Wire{})
	l.Await(patience, "news of the interface", func() bool { return changes.Load() > 0 })
	if i := interfaceNamed(t, host, "wlan0"); i == nil || i.Medium != overlay.Wireless || i.Tunnel || !i.Owns(cable.A.Addr()) || i.HasDefaultRoute() {
		t.Errorf("wlan0: %+v", i)
	}
	host.Run("ip", "link", "add", "pods", "up", "type", "vxlan", "id", "1", "dstport", "4789")
	if i := interfaceNamed(t, host, "pods"); i == nil || !i.Tunnel {
		t.Errorf("a VXLAN interface: %+v", i)
	}
	cable.Unplug()
	if i := interfaceNamed(t, host, "wlan0"); i != nil {
		t.Errorf("with no carrier: %+v", i)
	}

	if err := syscall.Kill(syscall.Getpid(), syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	l.Await(patience, "news of waking", func() bool { return wakes.Load() > 0 })
}
