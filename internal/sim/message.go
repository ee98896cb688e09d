package sim

import (
	"fmt"
	"time"

	"github.com/overlayd/overlayd/internal/sim/fluid"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// packetSize is how much of a reliable message one lost packet holds up.
	packetSize = 1200
	// maxResends bounds the delay of a reliable message on a link that loses nearly everything.
	maxResends = 32
)

// Message is a routing message on its way.
type Message struct {
	From, To overlay.NodeID
	// Link is the link's index in the graph.
	Link   int
	Data   []byte
	InBand bool
}

// Control counts routing messages and their bytes, once for each link crossed.
// It leaves out the transport's headers, acknowledgements and resends.
type Control struct{ Messages, Bytes int64 }

// Since returns what was sent after an earlier count.
func (c Control) Since(earlier Control) Control {
	return Control{Messages: c.Messages - earlier.Messages, Bytes: c.Bytes - earlier.Bytes}
}

// Control returns what has been sent since the start.
func (n *Network) Control() Control { return n.control }

// stream holds the messages that a port has sent.
type stream struct {
	sendingTill time.Duration
	// queue holds the reliable messages that have yet to arrive, in order.
	queue       []inFlight
	lastArrival time.Duration
	// scheduled is set while the agenda has an event for the head of the queue.
	scheduled bool
	onArrival func()
}

type inFlight struct {
	arrival time.Duration
	data    []byte
}

func (p *port) send(message routing.Message) {
	n, size := p.cable.net, len(message.Data)
	if size > routing.MaxMessageSize || (message.InBand && size > routing.MaxInBandSize) {
		n.blame(p.node, fmt.Errorf("a message of %d bytes is too long", size))
		return
	}
	n.control.Messages++
	n.control.Bytes += int64(size)
	if n.OnMessage != nil {
		n.OnMessage(Message{From: p.node.id, To: p.peer.node.id, Link: p.cable.index, Data: message.Data, InBand: message.InBand})
	}
	if message.InBand && (p.sendingTill-n.now > fluid.Buffer || !p.carries() || p.loses()) {
		return
	}
	p.sendingTill = max(p.sendingTill, n.now)
	if capacity := p.channel().Capacity; capacity > 0 {
		p.sendingTill += time.Duration(float64(8*size) / capacity * float64(time.Second))
	}
	arrival := p.sendingTill + p.transit() + n.draw(n.config.Jitter)
	if message.InBand {
		n.agenda.push(arrival, func() {
			if p.carries() && p.peer.state == up {
				p.peer.receive(message.Data)
			}
		})
		return
	}
	p.lastArrival = max(p.lastArrival, arrival+p.resendDelay(size))
	p.queue = append(p.queue, inFlight{arrival: p.lastArrival, data: message.Data})
	p.schedule()
}

// loses draws whether one packet is lost.
func (p *port) loses() bool {
	passes := p.channel().Passes()
	return passes < 1 && p.cable.net.random.Float64() >= passes
}

// resendDelay draws how long the unluckiest packet of a message is held up by loss.
func (p *port) resendDelay(size int) time.Duration {
	worst := 0
	for range 1 + size/packetSize {
		resends := 0
		for resends < maxResends && p.loses() {
			resends++
		}
		worst = max(worst, resends)
	}
	if worst == 0 {
		return 0
	}
	return time.Duration(worst) * ((p.transit()+p.peer.transit())*9/8 + time.Millisecond)
}

func (p *port) schedule() {
	if n := p.cable.net; !p.scheduled && len(p.queue) > 0 {
		p.scheduled = true
		n.agenda.push(max(n.now, p.queue[0].arrival), p.onArrival)
	}
}

// arrive delivers the head of the queue. On a silent link the queue stalls,
// and goes on if the link recovers before either end has given it up.
func (p *port) arrive() {
	p.scheduled = false
	if !p.carries() || p.peer.state != up {
		return
	}
	data := p.queue[0].data
	p.queue[0].data = nil
	if len(p.queue) == 1 {
		p.queue = p.queue[:0]
	} else {
		p.queue = p.queue[1:]
	}
	p.schedule()
	p.peer.receive(data)
}

func (p *port) receive(data []byte) {
	if err := p.node.protocol.Receive(p.node.event(), p.told.ID, data); err != nil {
		n := p.cable.net
		n.blame(p.node, fmt.Errorf("refused a message from %s (%x): %w", n.Name(p.told.Peer), data[:min(len(data), 32)], err))
	}
}
