// Package congestion decides how much may be in flight on one path, and how fast
// it leaves. A Controller is a state machine: the time comes in as an argument.
//
// Like BBR (draft-ietf-ccwg-bbr), it keeps a model of the path, and paces.
// Its states are in state.go, and in the usual one:
//
//	window = delivery rate × (lowest round trip + allowance + target queue)    (controller.go)
//
// BBR makes room for jitter by doubling the window on every path. Here the
// allowance is measured (allowance.go), so a cable keeps a queue of a few
// milliseconds and a radio gets the room that its bursts need. The target queue
// is also what finds new capacity: while it does not form, each round delivers
// more than the last.
//
// Loss that is usual for the path is ignored (loss.go). Any other sets a ceiling
// that grows as CUBIC's window does (cubic.go), which shares a bottleneck fairly.
//
// Every time is read from the sender's clock, and a coarse one shows as jitter.
package congestion

import "time"

// Time is the time since an arbitrary start.
type Time = time.Duration

// Never is the deadline when there is nothing to wait for.
const Never Time = 1<<63 - 1

func seconds(s float64) Time { return Time(s * float64(time.Second)) }
