package supervise

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	// PacedBacklog is the number of waiting messages at which AwaitRoom blocks.
	PacedBacklog = 32
	// MaxBacklog is the number of waiting messages at which TryTell refuses.
	MaxBacklog = 4096
)

// ErrBusy reports an actor that is not running or has too many messages waiting.
var ErrBusy = errors.New("the actor is busy or restarting")

// Ref is the lasting address of an actor that takes messages of type M. The zero Ref
// points at no actor. Waiting messages survive the actor's own restart; those
// sent while its parent restarts are lost, so an actor starts by rebuilding its
// state from the world.
type Ref[M any] struct {
	mu      sync.Mutex
	pid     *actor.PID // nil unless the actor is running or backing off
	backlog int
	room    chan struct{} // non-nil while someone awaits room
	restart *time.Timer
}

// task is an actor's own business, such as a timer that has fired.
type task[M any] func(Actor[M])

// Tell queues a message. It is for events whose number the network cannot
// inflate, and for senders that are paced by AwaitRoom.
func (r *Ref[M]) Tell(message M) { r.post(message, math.MaxInt) }

// TryTell queues a message unless MaxBacklog are waiting, and reports whether it did.
func (r *Ref[M]) TryTell(message M) bool { return r.post(message, MaxBacklog) }

// Inspect runs a function in the actor. Outside this package it is for tests, which look inside and inject faults.
func (r *Ref[M]) Inspect(f func(Actor[M])) { r.post(task[M](f), math.MaxInt) }

// Backlog is the number of messages that are waiting.
func (r *Ref[M]) Backlog() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.backlog
}

// AwaitRoom waits until the actor exists and fewer than PacedBacklog messages
// are waiting. It reports false if done closes first.
func (r *Ref[M]) AwaitRoom(done <-chan struct{}) bool {
	for {
		r.mu.Lock()
		if r.pid != nil && r.backlog < PacedBacklog {
			r.mu.Unlock()
			return true
		}
		if r.room == nil {
			r.room = make(chan struct{})
		}
		room := r.room
		r.mu.Unlock()
		select {
		case <-room:
		case <-done:
			return false
		}
	}
}

// Ask sends the message that question makes, and waits for the reply. If the actor
// panics there is none, so ctx needs a deadline. Actors do not ask: they never wait.
func Ask[M, T any](ctx context.Context, r *Ref[M], question func(reply chan<- T) M) (T, error) {
	var none T
	answer := make(chan T, 1)
	if !r.TryTell(question(answer)) {
		return none, ErrBusy
	}
	select {
	case value := <-answer:
		return value, nil
	case <-ctx.Done():
		return none, ErrBusy
	}
}

func (r *Ref[M]) post(message any, limit int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pid == nil || r.backlog >= limit {
		return false
	}
	r.backlog++
	system().Root.Send(r.pid, message)
	return true
}

func (r *Ref[M]) taken() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog--
	r.announceRoom()
}

// bind holds the lock while it spawns, so that the actor can post to itself as soon as it starts.
func (r *Ref[M]) bind(spawn func() *actor.PID) *actor.PID {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pid, r.backlog = spawn(), 0
	r.announceRoom()
	return r.pid
}

func (r *Ref[M]) unbind() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pid = nil
	if r.restart != nil {
		r.restart.Stop()
	}
}

func (r *Ref[M]) afterBackoff(backoff time.Duration, restart func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pid != nil {
		r.restart = time.AfterFunc(backoff, restart)
	}
}

func (r *Ref[M]) announceRoom() {
	if r.room != nil && r.backlog < PacedBacklog {
		close(r.room)
		r.room = nil
	}
}
