package forward

import (
	"hash/maphash"
	"net/netip"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/multipath"
	"github.com/overlayd/overlayd/overlay"
)

// steering is how this node's own traffic chooses paths. It is not altered once stored.
type steering struct {
	mode    Mode
	classes []ClassRule
}

// Steer sets the multipath mode, and the rules that are tried in order before a packet's DSCP.
// Open tunnels follow from their next packet.
func (p *Plane) Steer(mode Mode, classes []ClassRule) { p.steering.Store(&steering{mode, classes}) }

// ClassRule gives a class to the packets that match all of its conditions.
type ClassRule struct {
	Class overlay.Class
	// To, if valid, must hold the destination.
	To netip.Prefix
	// Protocol is an IP protocol number, or zero for any.
	Protocol uint8
	// If LastPort is not zero, either port must be in the range, so that one rule covers replies too.
	FirstPort, LastPort uint16
}

func (r *ClassRule) matches(flow *packet.Flow) bool {
	within := func(port uint16) bool { return port != 0 && r.FirstPort <= port && port <= r.LastPort }
	return (!r.To.IsValid() || r.To.Contains(flow.Dst)) &&
		(r.Protocol == 0 || r.Protocol == flow.Protocol) &&
		(r.LastPort == 0 || within(flow.SrcPort) || within(flow.DstPort))
}

// dscpClasses follows the service classes of RFC 4594.
var dscpClasses = [64]overlay.Class{
	// Lower effort, low-priority data, high-throughput data, and the old "throughput" bit that scp sets.
	1: overlay.Bulk, 2: overlay.Bulk, 8: overlay.Bulk, 10: overlay.Bulk, 12: overlay.Bulk, 14: overlay.Bulk,
	// The old "low delay" bit that ssh sets, low-latency data, real-time video, signalling and voice.
	4: overlay.Interactive, 18: overlay.Interactive, 20: overlay.Interactive, 22: overlay.Interactive,
	32: overlay.Interactive, 34: overlay.Interactive, 36: overlay.Interactive, 38: overlay.Interactive,
	40: overlay.Interactive, 44: overlay.Interactive, 46: overlay.Interactive,
	// Network control.
	48: overlay.Critical, 56: overlay.Critical,
}

var flowSeed = maphash.MakeSeed()

func classify(rules []ClassRule, info *packet.Info, size int) multipath.Traffic {
	traffic := multipath.Traffic{Flow: hashFlow(&info.Flow), Class: dscpClasses[info.DSCP&63]}
	for i := range rules {
		if rules[i].matches(&info.Flow) {
			traffic.Class = rules[i].Class
			break
		}
	}
	if info.Protocol == packet.TCP && !info.Fragmented() {
		traffic.Stream = size > info.PayloadOffset || info.TCPFlags&(packet.SYN|packet.FIN|packet.RST) != 0
		traffic.Expendable = !traffic.Stream
	}
	return traffic
}

func hashFlow(flow *packet.Flow) uint64 {
	type key struct {
		src, dst                   [16]byte
		protocol, srcPort, dstPort uint16
	}
	return maphash.Comparable(flowSeed, key{flow.Src.As16(), flow.Dst.As16(), uint16(flow.Protocol), flow.SrcPort, flow.DstPort})
}
