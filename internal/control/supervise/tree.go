// Package supervise runs a protoactor tree in which no panic is fatal. An actor
// that panics is logged with its stack, counted, and started afresh after a
// capped back-off, however often that takes.
//
// An actor is any value, and a message is a function that is run on it, so the
// compiler checks both. The package also stands in for the parts of protoactor
// that cannot be relied on: its bounded mailboxes spin, its futures and receive
// timeouts race, its timers outlive their actor, its supervisors give up, and
// its shutdown stops nothing.
package supervise

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"
)

const (
	firstBackoff = 10 * time.Millisecond
	maxBackoff   = 5 * time.Second
	// calmPeriod without a failure resets an actor's back-off.
	calmPeriod = time.Minute
)

// Tree is an actor system with one root.
type Tree struct {
	system *actor.ActorSystem
	logger *slog.Logger
	root   *actor.PID
	// running counts the actors, and the goroutines that they started.
	running sync.WaitGroup

	mu       sync.Mutex
	restarts map[string]uint64
}

// NewTree returns a tree with no actors.
func NewTree(logger *slog.Logger) *Tree {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	// The built-in subscribers log dead letters, with a goroutine that can outlive the tree, and
	// answer for stopped actors to those who watch or request, which none of ours does.
	system.EventStream = eventstream.NewEventStream()
	// The registry has 32,768 maps, which hold 3 MB. Nothing looks up the two built-in processes that this loses.
	buckets := system.ProcessRegistry.LocalPIDs
	buckets.LocalPIDs = slices.Clone(buckets.LocalPIDs[:1])
	return &Tree{system: system, logger: logger, restarts: map[string]uint64{}}
}

// Root starts the tree's root actor, as Spawn starts any other. It is called once.
func Root[A any](t *Tree, kind string, ref *Ref[A], start func(*Scope) A) {
	t.root = spawn(t, t.system.Root, kind, ref, start, actor.WithGuardian(supervisor{}))
}

// Spawn starts a child of the calling actor, and points ref at it. The start
// function builds the child's state, at first and after each panic. A child
// stops when its parent stops or restarts.
func Spawn[A any](parent *Scope, kind string, ref *Ref[A], start func(*Scope) A) {
	spawn(parent.tree, parent.actor, kind, ref, start)
}

func spawn[A any](t *Tree, parent actor.SpawnerContext, kind string, ref *Ref[A], start func(*Scope) A, options ...actor.PropsOption) *actor.PID {
	c := &cell[A]{tree: t, kind: kind, ref: ref, start: start}
	options = append(options, actor.WithSupervisor(supervisor{}))
	t.running.Add(1)
	return ref.bind(t.system, func() *actor.PID {
		return parent.Spawn(actor.PropsFromProducer(func() actor.Actor { return c }, options...))
	})
}

// Restarts counts the panics so far, by kind of actor.
func (t *Tree) Restarts() map[string]uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.restarts)
}

// Close stops every actor, and waits for them and their goroutines. It is called once.
func (t *Tree) Close() {
	if t.root != nil {
		t.system.Root.Stop(t.root)
	}
	t.running.Wait()
	t.system.Shutdown()
}

func (t *Tree) recordPanic(kind string, p panicked, backoff time.Duration) {
	t.mu.Lock()
	t.restarts[kind]++
	t.mu.Unlock()
	t.logger.Error("an actor panicked and will restart; this is a bug, please report it",
		"actor", kind, "panic", p.reason, "after", backoff, "stack", string(p.stack))
}

// failure is what a panicking actor passes to its supervisor.
type failure struct {
	// afterBackoff calls restart when the back-off is over, unless the actor has stopped.
	afterBackoff func(restart func())
}

// supervisor restarts the one child that failed, for ever.
type supervisor struct{}

func (supervisor) HandleFailure(_ *actor.ActorSystem, parent actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	restart := func() { parent.RestartChildren(child) }
	if f, ok := reason.(failure); ok {
		f.afterBackoff(restart)
		return
	}
	restart()
}
