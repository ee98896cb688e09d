// Package drop counts, by reason, the packets and frames that the data plane discards.
package drop

import "sync/atomic"

// Reason says why something was discarded.
type Reason uint8

// The reasons. Their names appear in status and metrics.
const (
	BadPacket Reason = iota
	TooBig
	NoOwner
	NoRoute
	NoTunnel
	QueueFull
	Congestion
	Unrepaired
	BadFrame
	HopLimit
	NotRelaying
	UnknownKey
	Altered
	Replayed
	Duplicate
	Denied
	WrongSource
	WrongDestination
	OwnLink
	Device
	Superseded
	Offline
	reasons
)

var names = [reasons]string{
	BadPacket:        "bad_packet",
	TooBig:           "too_big",
	NoOwner:          "no_owner",
	NoRoute:          "no_route",
	NoTunnel:         "no_tunnel",
	QueueFull:        "queue_full",
	Congestion:       "congestion",
	Unrepaired:       "unrepaired",
	BadFrame:         "bad_frame",
	HopLimit:         "hop_limit",
	NotRelaying:      "not_relaying",
	UnknownKey:       "unknown_key",
	Altered:          "altered",
	Replayed:         "replayed",
	Duplicate:        "duplicate",
	Denied:           "denied",
	WrongSource:      "wrong_source",
	WrongDestination: "wrong_destination",
	OwnLink:          "own_link",
	Device:           "device",
	Superseded:       "superseded",
	Offline:          "offline",
}

// Counters is safe for concurrent use.
type Counters [reasons]atomic.Uint64

// Count records one drop.
func (c *Counters) Count(reason Reason) { c[reason].Add(1) }

// Snapshot returns every count, by the name of its reason.
func (c *Counters) Snapshot() map[string]uint64 {
	counts := make(map[string]uint64, reasons)
	for reason := range c {
		counts[names[reason]] = c[reason].Load()
	}
	return counts
}
