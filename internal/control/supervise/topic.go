package supervise

import (
	"sync/atomic"

	"github.com/asynkron/protoactor-go/eventstream"
)

// Topic is an event stream for one type of event, of which only the latest matters.
// It keeps that, so a restarted actor can catch up. The zero Topic is ready to use.
type Topic[E any] struct {
	stream eventstream.EventStream
	latest atomic.Pointer[E]
}

// Publish never blocks. Nobody may alter the event afterwards.
func (t *Topic[E]) Publish(event E) {
	t.latest.Store(&event)
	t.stream.Publish(&event)
}

// Latest returns the last event, or the zero value if there has been none.
func (t *Topic[E]) Latest() (event E) {
	if latest := t.latest.Load(); latest != nil {
		return *latest
	}
	return event
}

// Subscribe runs react in an actor after each event. Events that come while it
// waits its turn share one call, so no publisher can fill the mailbox.
func (t *Topic[E]) Subscribe(s *Scope, react func()) {
	var waiting atomic.Bool
	subscription := t.stream.Subscribe(func(any) {
		if !waiting.Swap(true) {
			s.Post(func() {
				waiting.Store(false)
				react()
			})
		}
	})
	s.Defer(func() { t.stream.Unsubscribe(subscription) })
}
