// Package loglimit keeps a log from flooding, whatever the network does to the node.
package loglimit

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Each message may be logged burst times at once, and then once in every gap.
	burst = 30
	gap   = 10 * time.Second
	// maxMessages bounds the messages that are told apart. The rest share one allowance.
	maxMessages = 256
)

// New limits what reaches a handler, by message. The first line to pass after
// others were held back says how many. Debug lines are not limited.
func New(next slog.Handler) slog.Handler {
	return handler{Handler: next, allowances: &allowances{byMessage: map[string]*allowance{}}}
}

type handler struct {
	slog.Handler
	*allowances
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		suppressed, ok := h.spend(record.Message)
		if !ok {
			return nil
		}
		if suppressed > 0 {
			record = record.Clone()
			record.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.allowances}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.allowances}
}

type allowances struct {
	mu        sync.Mutex
	byMessage map[string]*allowance
}

type allowance struct {
	*rate.Limiter
	suppressed int
}

func (a *allowances) spend(message string) (suppressed int, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byMessage[message] == nil && len(a.byMessage) >= maxMessages {
		maps.DeleteFunc(a.byMessage, func(_ string, old *allowance) bool { return old.Tokens() >= burst })
		if len(a.byMessage) >= maxMessages {
			message = ""
		}
	}
	own := a.byMessage[message]
	if own == nil {
		own = &allowance{Limiter: rate.NewLimiter(rate.Every(gap), burst)}
		a.byMessage[message] = own
	}
	if !own.Allow() {
		own.suppressed++
		return 0, false
	}
	suppressed, own.suppressed = own.suppressed, 0
	return suppressed, true
}
