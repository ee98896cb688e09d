package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/overlayd/overlayd/internal/base/clock"
	"github.com/overlayd/overlayd/internal/base/underlay"
	"github.com/overlayd/overlayd/transport/internal/carrier"
	"github.com/overlayd/overlayd/transport/internal/dial"
	"github.com/overlayd/overlayd/transport/internal/wire"
)

const (
	// guestStreamDelay is the head start that UDP has over TCP. If a member has answered by
	// then it is only busy, and has answeredDelay more before it is given a second handshake to do.
	guestStreamDelay = 700 * time.Millisecond
	answeredDelay    = 6 * time.Second
	// A member that is busy is asked again up to busyTries times, after a jittered pause that doubles from busyPause.
	busyPause = 250 * time.Millisecond
	busyTries = 6
	// strangerAlert is TLS's internal_error, which crypto/tls sends for a hello that the config refuses.
	strangerAlert = quic.TransportErrorCode(0x100 + 80)
)

// ErrTurnedAway is why DialGuest fails at a node that takes the guest for a stranger.
//
// Deprecated: Not meant for programs outside overlayd, though it keeps working.
var ErrTurnedAway = errors.New("the node there is of another network")

// DialGuest connects to the Config.Guest of whichever endpoint answers first,
// by UDP or by TCP. Endpoints are host:port. network is nil for the operating
// system's. If none answers within a few seconds, the error says why of each.
//
// Deprecated: Not meant for programs outside overlayd, though it keeps working.
func DialGuest(ctx context.Context, endpoints []string, config *tls.Config, network underlay.Network) (net.Conn, error) {
	if len(endpoints) == 0 {
		return nil, errors.New("there is no address to connect to")
	}
	if network == nil {
		network = underlay.System()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	race := &guestRace{network: network, tls: withALPN(config, guestALPN), won: cancel}
	failures := make([]error, len(endpoints))
	var runners sync.WaitGroup
	for i, endpoint := range endpoints {
		runners.Go(func() { failures[i] = race.tryEndpoint(ctx, endpoint) })
	}
	runners.Wait()
	if race.winner != nil {
		return race.winner, nil
	}
	format := "cannot reach a member: " + strings.TrimSuffix(strings.Repeat("%s: %w; ", len(endpoints)), "; ")
	var args []any
	for i, endpoint := range endpoints {
		args = append(args, endpoint, failures[i])
	}
	return nil, fmt.Errorf(format, args...)
}

// guestRace keeps the first connection that is made.
type guestRace struct {
	network underlay.Network
	tls     *tls.Config
	won     func()

	answered atomic.Bool

	mu     sync.Mutex
	winner *guestConn
}

// tryEndpoint returns the most telling of its addresses' failures.
func (r *guestRace) tryEndpoint(ctx context.Context, endpoint string) error {
	addrs, err := resolve(ctx, r.network, endpoint)
	if err != nil {
		return err
	}
	// Each attempt takes another sample of a name with many addresses, since only one may be a member yet.
	rand.Shuffle(len(addrs), func(i, j int) { addrs[i], addrs[j] = addrs[j], addrs[i] })
	addrs = addrs[:min(len(addrs), dial.MaxEndpoints)]
	failures := make(chan error)
	for _, addr := range addrs {
		go func() { failures <- r.try(ctx, addr, false) }()
		go func() {
			if clock.Sleep(ctx, guestStreamDelay) && r.answered.Load() {
				clock.Sleep(ctx, answeredDelay)
			}
			failures <- r.try(ctx, addr, true)
		}()
	}
	err = ErrNoAnswer
	for range 2 * len(addrs) {
		failure := <-failures
		if e, ok := errors.AsType[*quic.TransportError](failure); ok && e.Remote && e.ErrorCode == strangerAlert {
			err = ErrTurnedAway
		} else if ok {
			err = failure
		}
	}
	return err
}

// try uses a port of its own, which on loopback listens nowhere else.
func (r *guestRace) try(ctx context.Context, addr netip.AddrPort, tcp bool) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	local := underlay.Unspecified(addr.Addr())
	if addr.Addr().IsLoopback() {
		local = addr.Addr()
	}
	port, err := carrier.Open(carrier.Config{
		Network: r.network, Listen: netip.AddrPortFrom(local, 0), DialOnly: true,
		NewHandler: func() carrier.Handler { return deaf{} },
		Admit: func(pair underlay.Pair) (underlay.Pair, bool) {
			r.answered.Store(true)
			return pair, true
		},
	})
	if err != nil {
		return err
	}
	port.Start()
	transport := &quic.Transport{Conn: port.Conn(false)}
	guest := &guestConn{address: carrier.Address{Pair: underlay.Pair{Remote: addr}}}
	guest.release = func() {
		port.Release(guest.address)
		_ = transport.Close()
		port.Close()
	}
	if tcp {
		connectCtx, cancel := context.WithTimeout(ctx, connectTimeout)
		guest.address, err = port.Dial(connectCtx, guest.address.Pair, true)
		cancel()
	}
	if err == nil {
		err = r.connect(ctx, transport, guest)
	}
	if err != nil {
		guest.release()
	}
	return err
}

// connect returns nil only if guest has won the race.
func (r *guestRace) connect(ctx context.Context, transport *quic.Transport, guest *guestConn) (err error) {
	config := baseQUICConfig()
	config.MaxIdleTimeout, config.KeepAlivePeriod = guestLife/2, guestLife/10
	for try := 1; ; try++ {
		guest.conn, err = dialQUIC(ctx, transport, guest.address, r.tls, config)
		if e, ok := errors.AsType[*quic.TransportError](err); !ok || e.ErrorCode != quic.ConnectionRefused || try == busyTries {
			break
		}
		clock.Sleep(ctx, busyPause<<try-rand.N(busyPause<<try))
	}
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err = ctx.Err(); err == nil {
		guest.Stream, err = guest.conn.OpenStream()
	}
	if err == nil {
		_, err = guest.Write([]byte{wire.Version})
	}
	if err != nil {
		closeConn(guest.conn, errGuestDone)
		return err
	}
	r.winner = guest
	r.won()
	return nil
}

// deaf is the carrier.Handler of a port that has no links.
type deaf struct{}

func (deaf) Packet(*carrier.Address, []byte) {}
func (deaf) Flush()                          {}
