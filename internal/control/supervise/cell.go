package supervise

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// Actor is the state of one incarnation. M is the interface that its messages implement.
type Actor[M any] interface{ Receive(M) }

// cell is what protoactor sees of an actor. It lasts from spawning to stopping,
// and holds one incarnation after another.
type cell[M any] struct {
	behavior actor.Behavior
	tree     *Tree
	kind     string
	ref      *Ref[M]
	start    func(*Scope) Actor[M]

	scope *Scope // nil between incarnations
	state Actor[M]

	backoff   time.Duration
	lastPanic time.Time
}

// Receive implements actor.Actor.
func (c *cell[M]) Receive(ctx actor.Context) {
	defer func() {
		if reason := recover(); reason != nil {
			panic(c.fail(capture(reason)))
		}
	}()
	c.behavior.Receive(ctx)
}

func (c *cell[M]) running(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		c.scope = newScope(c.tree, ctx, func(f func()) { c.ref.Inspect(func(Actor[M]) { f() }) })
		c.state = c.start(c.scope)
	case *actor.Stopping:
		c.behavior.Become(c.stopping)
		c.end()
	case task[M]:
		if c.ref.taken(); c.scope != nil {
			message(c.state)
		}
	case M:
		if c.ref.taken(); c.scope != nil {
			c.state.Receive(message)
		}
	}
}

func (c *cell[M]) stopping(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Started:
		// Protoactor lets a restart that crosses a stop overrule it.
		ctx.Stop(ctx.Self())
	case *actor.Stopped:
		// A restart that waits between two stops makes it stop the actor twice.
		c.behavior.Become(func(actor.Context) {})
		c.ref.unbind()
		c.tree.running.Done()
	}
}

// end releases what the incarnation holds. Its clean-ups may meet the broken
// state that caused a panic, and a second panic must not stall the restart.
func (c *cell[M]) end() {
	scope := c.scope
	if scope == nil {
		return
	}
	c.scope, c.state = nil, nil
	scope.cancel()
	for i := len(scope.cleanups) - 1; i >= 0; i-- {
		if p, failed := attempt(scope.cleanups[i]); failed {
			c.tree.recordPanic(c.kind, p, 0)
		}
	}
}

func (c *cell[M]) fail(p panicked) failure {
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
