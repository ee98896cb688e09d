package circuit

// reason is why a circuit ended or a message was dropped. Its values are part of the wire format.
type reason uint8

const (
	reasonDone reason = iota
	reasonNoRoute
	reasonHopLimit
	reasonLinkDown
	reasonCongested
	reasonTooMany
	reasonOverrun
	reasonRate
	reasonMalformed
	reasonCount
)

// ErrNoRoute reports that this node, or a relay, knows no way to the destination.
var ErrNoRoute error = reasonNoRoute

var reasons = [reasonCount]struct{ counter, text string }{
	reasonDone:      {"", "closed by the far end"},
	reasonNoRoute:   {"control_no_route", "no route"},
	reasonHopLimit:  {"control_hop_limit", "too many relays on the way"},
	reasonLinkDown:  {"control_link_down", "a link on the way went down"},
	reasonCongested: {"control_congested", "a link on the way is congested"},
	reasonTooMany:   {"control_too_many", "a link on the way has too many circuits"},
	reasonOverrun:   {"control_overrun", "more was sent than the reader had room for"},
	reasonRate:      {"control_rate", "a link on the way is over its rate"},
	reasonMalformed: {"control_malformed", "malformed message"},
}

func (r reason) Error() string {
	if r >= reasonCount {
		return "closed for a reason that this version does not know"
	}
	return reasons[r].text
}
