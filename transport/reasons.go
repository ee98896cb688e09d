package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/time/rate"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport/internal/carrier"
)

// closeCode says why a link was closed. It is the code of a goodbye, and of
// QUIC's CONNECTION_CLOSE, so its values are part of the wire format.
type closeCode uint8

const (
	// codeFailed asks for a new link at once.
	codeFailed closeCode = iota
	codeDuplicate
	codeStopping
	// codeRefused ends a handshake, and codeClosed a link that was up. Neither will be different at once.
	codeRefused
	codeClosed
	// codeSpare is codeClosed for a link that had no fault but that of being one too many.
	codeSpare
)

// maxReasonSize bounds the text of a reason, which must fit in one packet.
const maxReasonSize = 400

// ErrSpare matches the Err of a link that either end has closed with CloseSpare.
//
// Deprecated: Not meant for programs outside overlayd, though it keeps working.
var ErrSpare error = &closeError{code: codeSpare, reason: "it is no longer needed"}

var (
	errDuplicate     = &closeError{code: codeDuplicate, reason: "the two interfaces already have a link"}
	errReplaced      = &closeError{code: codeDuplicate, reason: "a new link has replaced it"}
	errOwnAddress    = refuse("the address leads back to this node")
	errInterfaceGone = errors.New("its interface or address has gone")
	errStreamEnded   = errors.New("its TCP connection has ended")
	errWornOut       = errors.New("its keys have sealed as many packets as they may")
	errTimeout       = errors.New("the handshake timed out")
)

// closeError is a reason that one end gives the other.
type closeError struct {
	code   closeCode
	reason string
	remote bool
}

func (e *closeError) Error() string {
	if e.remote {
		return "the peer says: " + e.reason
	}
	return e.reason
}

// Is matches what a peer says with the error that it was made from.
func (e *closeError) Is(target error) bool {
	return target == ErrSpare && e.code == codeSpare || e.remote && e.reason == target.Error()
}

func refuse(format string, args ...any) error {
	return &closeError{code: codeRefused, reason: fmt.Sprintf(format, args...)}
}

func errCopy(node overlay.NodeID) error {
	return refuse("two hosts are running as node %d, so its state folder has been copied: "+
		"stop the copy, empty its state folder, and join it with an invite of its own", node)
}

// remoteReason keeps what the peer wrote short, and on one line.
func remoteReason(code closeCode, text string) error {
	text = strings.Map(func(r rune) rune {
		if r < ' ' || r >= 0x7f && r < 0xa0 {
			return ' '
		}
		return r
	}, text[:min(len(text), maxReasonSize)])
	return &closeError{code: code, reason: text, remote: true}
}

// reasonOf returns what to tell the peer of an error.
func reasonOf(err error) (closeCode, string) {
	code, text := codeFailed, err.Error()
	if e, ok := errors.AsType[*closeError](err); ok {
		code, text = e.code, e.reason
	}
	return code, text[:min(len(text), maxReasonSize)]
}

func closeConn(conn *quic.Conn, err error) {
	code, text := reasonOf(err)
	_ = conn.CloseWithError(quic.ApplicationErrorCode(code), text)
}

// explain puts quic-go's errors in this package's terms.
func explain(err error) error {
	if e, ok := errors.AsType[*quic.ApplicationError](err); ok {
		if e.Remote {
			return remoteReason(closeCode(e.ErrorCode), e.ErrorMessage)
		}
		return &closeError{code: closeCode(e.ErrorCode), reason: e.ErrorMessage}
	}
	if e, ok := errors.AsType[*quic.TransportError](err); ok && e.ErrorCode.IsCryptoError() {
		if e.Remote {
			return refuse("the peer does not accept this node's certificate, which may be expired, revoked or from another network: see its log, and check both clocks")
		}
		return refuse("the peer's certificate is not accepted: %s", strings.TrimSpace(e.Error()[strings.Index(e.Error(), ":")+1:]))
	}
	if e, ok := errors.AsType[net.Error](err); ok && e.Timeout() {
		return errTimeout
	}
	return err
}

func hasCode(err error, code closeCode) bool {
	e, ok := errors.AsType[*closeError](err)
	return ok && e.code == code
}

func isRefusal(err error) bool { return hasCode(err, codeRefused) }

// failed reports whether nobody meant a link to close.
func failed(err error) bool {
	code, _ := reasonOf(err)
	return code == codeFailed
}

func (h *Host) noteRefusal(address carrier.Address, err error) {
	h.notices.warn("link refused", "address", address.Remote.Addr().String(), "reason", err.Error())
}

const (
	// A notice is not repeated within noticeMemory. New ones come at most one
	// every noticeGap, after a burst, and that also bounds how many are remembered.
	noticeMemory = time.Hour
	noticeGap    = 10 * time.Second
	noticeBurst  = 20
)

// notices logs what would otherwise be said again at every attempt.
type notices struct {
	logger *slog.Logger
	limit  *rate.Limiter

	mu   sync.Mutex
	said map[string]time.Time
}

func newNotices(logger *slog.Logger) *notices {
	return &notices{logger: logger, limit: rate.NewLimiter(rate.Every(noticeGap), noticeBurst), said: map[string]time.Time{}}
}

// warn takes pairs of keys and values.
func (n *notices) warn(message string, pairs ...string) { n.log(slog.LevelWarn, message, pairs) }
func (n *notices) info(message string, pairs ...string) { n.log(slog.LevelInfo, message, pairs) }

func (n *notices) log(level slog.Level, message string, pairs []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	maps.DeleteFunc(n.said, func(_ string, at time.Time) bool { return time.Since(at) > noticeMemory })
	key := message + strings.Join(pairs, " ")
	if _, said := n.said[key]; said || !n.limit.Allow() {
		return
	}
	n.said[key] = time.Now()
	var attrs []slog.Attr
	for pair := range slices.Chunk(pairs, 2) {
		attrs = append(attrs, slog.String(pair[0], pair[1]))
	}
	n.logger.LogAttrs(context.Background(), level, message, attrs...)
}
