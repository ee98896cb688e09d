// Package transport makes and keeps links: authenticated connections to
// neighbours, one for each pair of a local and a remote interface. It knows
// nothing of routing or of certificates.
//
// What it sends is a promise: later versions link with this one. Of its Go API,
// only [InterfaceRule] is, since package actors takes it. The rest serves
// overlayd's own packages. It keeps working, but is deprecated for other programs.
//
// # The life of a link
//
// A [Host] knocks at its seeds, at the endpoints of the peers that it is told
// to keep, and on its LANs. A knock is one small packet, sealed with the
// network's secret. When one is answered, the host sends back the answer's ticket,
// which keeps it a place however many strangers call, and dials QUIC with mutual TLS.
// Where UDP gets no answer, or cannot carry QUIC's 1,200 bytes, the same packets
// travel over TCP on the same port, until UDP works again.
//
// The two ends exchange hellos, and probe until each has had an answer. If
// their interfaces are already joined, the end with the lower id keeps the old
// link if that still answers, and otherwise replaces it. A node that turns up
// with a new boot id while its old self still answers is a copy, and is refused.
//
// Under traffic, a link that goes silent is suspect within a few round trips:
// [Link.Usable] turns false, though it still sends. It is closed after 2.5 s,
// and dialled again all the while. One that keeps failing stays suspect for
// longer after each recovery.
//
// # Lanes
//
// Frames go out through a [Batch], and come in to a [Receiver] in the goroutine
// that read them. In the express lane they travel beside the QUIC packets, with
// their headers sealed under keys from the connection's TLS exporter. In the
// quic lane the same packets travel in DATAGRAM frames, under QUIC's congestion
// control. A link finds its own packet size, and splits frames that do not fit.
//
// A link never changes its addresses. An authentic packet from a new one is
// dropped, and only prompts a knock there, which may lead to a new link.
//
// The formats are in internal/wire, probing in internal/probe, the choice of
// where and when to dial in internal/dial, and the sockets in internal/carrier.
package transport
