package membership

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"github.com/hashicorp/memberlist"
	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// Each ping is answered, to whomever it names, and an indirect one keeps a goroutine for a while.
	pingRate, pingBurst = 5, 64
	// Each suspicion keeps a timer for many minutes, even once it is refuted.
	suspicionRate, suspicionBurst = 1, 256
)

// The first bytes of memberlist's messages.
const (
	pingType = iota
	indirectPingType
	ackType
	suspectType
	aliveType
	deadType
	pushPullType
	compoundType
	nackType     = 11
	checksumType = 12
)

var errNotExchange = errors.New("the gossip stream is not an exchange of state")

// sieve stands between other members and memberlist, which trusts them: it inflates
// compressed messages, allocates by claimed counts, and keeps state for each message.
type sieve struct {
	config            GossipConfig
	pings, suspicions *rate.Limiter
}

func newSieve(config GossipConfig) sieve {
	return sieve{config, rate.NewLimiter(pingRate, pingBurst), rate.NewLimiter(suspicionRate, suspicionBurst)}
}

// message is one part of a packet.
type message struct {
	kind byte
	body
}

// messagesOf returns the parts of a packet that are well formed, and neither compressed nor nested.
func messagesOf(packet []byte) (messages []message) {
	if len(packet) > 5 && packet[0] == checksumType {
		packet = packet[5:]
	}
	add := func(part []byte) {
		if len(part) > 0 && (part[0] <= deadType || part[0] == nackType) {
			if b, err := readBody(bytes.NewReader(part[1:])); err == nil {
				messages = append(messages, message{part[0], b})
			}
		}
	}
	if len(packet) < 2 || packet[0] != compoundType {
		add(packet)
		return messages
	}
	end := 2 + 2*int(packet[1])
	if len(packet) < end {
		return nil
	}
	for lengths, parts := packet[2:end], packet[end:]; len(lengths) > 0; lengths = lengths[2:] {
		n := min(int(binary.BigEndian.Uint16(lengths)), len(parts))
		add(parts[:n])
		parts = parts[n:]
	}
	return messages
}

// packet returns, in fresh bytes, what memberlist may see of a packet, or nil.
func (s sieve) packet(packet []byte) []byte {
	head, parts := []byte{compoundType, 0}, []byte(nil)
	for _, m := range messagesOf(packet) {
		if m.kind <= indirectPingType && !s.pings.Allow() || m.kind == suspectType && !s.maySuspect(m.Node) {
			continue
		}
		head[1]++
		part := m.append([]byte{m.kind})
		head, parts = binary.BigEndian.AppendUint16(head, uint16(len(part))), append(parts, part...)
	}
	if parts == nil {
		return nil
	}
	return append(head, parts...)
}

// maySuspect always lets this node hear of itself, which costs no timer, so that it can refute.
func (s sieve) maySuspect(name string) bool {
	return name == s.config.Self.String() || s.suspicions.Allow()
}

// exchange reads all that one side sends in an exchange, and returns what memberlist may see:
// each member at most once, and counts that are true. It holds only bytes that have arrived.
func (s sieve) exchange(r io.Reader) (io.Reader, error) {
	var kind [1]byte
	if _, err := io.ReadFull(r, kind[:]); err != nil {
		return nil, err
	}
	header, err := readBody(r)
	if err != nil {
		return nil, err
	}
	if kind[0] != pushPullType || header.UserStateLen < 0 || header.UserStateLen > maxStreamBytes {
		return nil, errNotExchange
	}
	var rest bytes.Buffer
	listed := map[overlay.NodeID]bool{}
	for range header.Nodes {
		node, err := readBody(r)
		if err != nil {
			return nil, err
		}
		id, named := parseName(node.Name)
		_, member := s.config.Address(id)
		// Memberlist takes another's word for a death only as a suspicion.
		trusted := node.State == uint32(memberlist.StateAlive) || node.State == uint32(memberlist.StateLeft)
		if named && member && !listed[id] && (trusted || s.maySuspect(node.Name)) {
			listed[id] = true
			rest.Write(node.append(nil))
		}
	}
	if _, err := io.CopyN(&rest, r, header.UserStateLen); err != nil {
		return nil, err
	}
	head := body{Nodes: int64(len(listed)), UserStateLen: header.UserStateLen, Join: header.Join}.append(kind[:])
	return &net.Buffers{head, rest.Bytes()}, nil
}
