package supervise

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// cell is what protoactor sees of an actor. It lasts from spawning to stopping,
// and holds one incarnation after another.
type cell[A any] struct {
	tree  *Tree
	kind  string
	ref   *Ref[A]
	start func(*Scope) A

	scope *Scope // nil between incarnations
	state A

	backoff           time.Duration
	lastPanic         time.Time
	stopping, stopped bool
}

// Receive implements actor.Actor.
func (c *cell[A]) Receive(ctx actor.Context) {
	defer func() {
		if reason := recover(); reason != nil {
			panic(c.fail(capture(reason)))
		}
	}()
	switch message := ctx.Message().(type) {
	case func(A):
		c.ref.taken()
		if c.scope != nil {
			message(c.state)
		}
	case *actor.Started:
		c.begin(ctx)
	case *actor.Stopping:
		c.stopping = true
		c.end()
	case *actor.Stopped:
		// A restart that waits between two stops makes protoactor stop the actor twice.
		if !c.stopped {
			c.stopped = true
			c.ref.unbind()
			c.tree.running.Done()
		}
	}
}

func (c *cell[A]) begin(ctx actor.Context) {
	switch {
	case c.stopped:
	case c.stopping:
		// Protoactor lets a restart that crosses a stop overrule it.
		ctx.Stop(ctx.Self())
	default:
		c.scope = newScope(c.tree, ctx, func(f func()) { c.ref.Tell(func(A) { f() }) })
		c.state = c.start(c.scope)
	}
}

// end releases what the incarnation holds. Its clean-ups may meet the broken
// state that caused a panic, and a second panic must not stall the restart.
func (c *cell[A]) end() {
	scope := c.scope
	if scope == nil {
		return
	}
	var none A
	c.scope, c.state = nil, none
	scope.cancel()
	for i := len(scope.cleanups) - 1; i >= 0; i-- {
		if p, failed := attempt(scope.cleanups[i]); failed {
			c.tree.recordPanic(c.kind, p, 0)
		}
	}
}

func (c *cell[A]) fail(p panicked) failure {
	if time.Since(c.lastPanic) > calmPeriod {
		c.backoff = 0
	}
	c.lastPanic = time.Now()
	c.backoff = min(max(2*c.backoff, firstBackoff), maxBackoff)
	c.tree.recordPanic(c.kind, p, c.backoff)
	c.end()
	backoff := c.backoff
	return failure{afterBackoff: func(restart func()) { c.ref.afterBackoff(backoff, restart) }}
}

// panicked is a recovered panic.
type panicked struct {
	reason string
	stack  []byte
}

// capture must run in the deferred call that recovered, while the stack still shows the cause.
func capture(reason any) panicked {
	if p, ok := reason.(panicked); ok {
		return p
	}
	return panicked{reason: fmt.Sprint(reason), stack: debug.Stack()}
}

func attempt(f func()) (p panicked, failed bool) {
	defer func() {
		if reason := recover(); reason != nil {
			p, failed = capture(reason), true
		}
	}()
	f()
	return panicked{}, false
}
