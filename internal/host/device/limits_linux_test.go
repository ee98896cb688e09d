package device

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestPacketsPastTheLimitDoNotWaitForRead(t *testing.T) {
	newHost(t)
	tun := openWith(t, offloadChoices, left)
	conn := dial(t, "udp", right[0])
	droppedAfter := func(count int) uint64 {
		for range count {
			_, _ = conn.Write([]byte("x")) // The kernel's count says what became of it.
		}
		return must(netlink.LinkByIndex(tun.Index())).Attrs().Statistics.TxDropped
	}
	if at, past := droppedAfter(queueLen), droppedAfter(1); at != 0 || past != 1 {
		t.Errorf("%d packets were dropped at the limit, and %d past it", at, past)
	}
}
