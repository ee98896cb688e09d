// Package multipath carries one tunnel's packets over several paths at once.
// It decides which path each packet takes, repairs losses, and puts flows back
// in order at the far end. A Sender and a Receiver are state machines: the time
// comes in as an argument, the next deadline goes out, and neither is safe for
// concurrent use.
//
// The Receiver acks what arrived on each path, and when, back along that same
// path. From these acks the Sender keeps a window for each path that fills it
// with little queue in the network (package congestion). So the backlog forms in
// the Sender, where it is kept by flow: light flows pass it, a heavy flow spills
// from it onto other paths (schedule.go), and a flow that keeps it too long loses
// a packet, which is how congestion reaches the transport inside (flow.go).
// Because the windows answer to congestion, lost frames can be sent again without
// hiding it (repair.go).
//
// Packets are numbered across the whole tunnel, and one that must stay in order
// names the one before it in its flow. The Receiver therefore needs no table of
// flows, and a gap holds up only the flow that it is in (order.go). A packet that
// the Sender gives up on is replaced by a skip, so gaps close without a timeout.
//
// # Wire format
//
// These are the plaintexts of tunnel frames. Numbers are big-endian, and a frame
// of an unknown kind is ignored.
//
//	packet (0), skip (1), probe (2)
//	 0  kind, plus 0x10 if the packet's checksum is yet to be computed,
//	    0x20 if the ack may wait, and in the top two bits the interval
//	    between acks under load: 1, 4, 16 or 64 ms
//	 1  path id
//	 2  sequence number on that path (4)
//	 6  packet number (4)
//	10  how far back the previous packet of the flow is; 0 for none (2)
//	12  how long to wait for that packet, in units of 4 ms
//	13  the IP packet, for kind 0
//
//	ack (3)
//	 0  kind
//	 1  path id
//	 2  newest sequence number (4)
//	 6  when it arrived, in µs on the receiver's clock (4)
//	10  µs from then to this ack (4)
//	14  settled: every frame up to this number has arrived or is listed (4)
//	18  gaps, oldest first: first number (4), count (2)
package multipath

import "github.com/overlayd/overlayd/internal/dataplane/congestion"

// Time is the time since an arbitrary start.
type Time = congestion.Time

// Never is the deadline when there is nothing to wait for.
const Never = congestion.Never
