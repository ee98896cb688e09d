package supervise

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

type counter struct {
	scope *Scope
	n     int
}

// step is a counter's message.
type step func(*counter)

func (c *counter) Receive(s step) { s(c) }

func read(reply chan<- int) step { return func(c *counter) { reply <- c.n } }

func newCounter(s *Scope) Actor[step] { return &counter{scope: s} }

func explode(*counter) { panic("boom") }

func count(t *testing.T, ref *Ref[step]) int {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	n, err := Ask(ctx, ref, read)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// inTree runs a test with a parent and its child, and fails if a goroutine outlives Close.
func inTree(t *testing.T, start func(*Scope) Actor[step], test func(t *testing.T, tree *Tree, parent, child *Ref[step], log *bytes.Buffer)) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		var parent, child Ref[step]
		tree := Root(slog.New(slog.NewTextHandler(&log, nil)), "parent", &parent, func(s *Scope) Actor[step] {
			Spawn(s, "child", &child, start)
			return newCounter(s)
		})
		synctest.Wait()
		test(t, tree, &parent, &child, &log)
		tree.Close()
	})
}

func TestAMessageForAStoppedActorLeavesNoGoroutine(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, _ *Tree, _, child *Ref[step], _ *bytes.Buffer) {
		pid := child.pid
		child.Tell(func(c *counter) { c.scope.Stop() })
		synctest.Wait()
		system().Root.Send(pid, explode)
	})
}

func TestPanicsAreSurvivedForEverWithCappedBackoff(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, tree *Tree, _, child *Ref[step], log *bytes.Buffer) {
		var pause time.Duration
		for range 30 {
			start := time.Now()
			child.Tell(func(c *counter) { c.n = 100 })
			child.Tell(explode)
			child.Tell(func(c *counter) { c.n++ })
			if n := count(t, child); n != 1 {
				t.Fatalf("count = %d, want fresh state and the waiting message", n)
			}
			pause = time.Since(start)
		}
		if pause != maxBackoff || tree.Restarts()["child"] != 30 {
			t.Errorf("last pause %v, restarts %v", pause, tree.Restarts())
		}
		if !strings.Contains(log.String(), "supervise.explode") {
			t.Errorf("the log lacks the stack: %s", log)
		}
	})
}

func TestAPanicInStartOrInAGoroutineRestarts(t *testing.T) {
	starts := 0
	start := func(s *Scope) Actor[step] {
		switch starts++; starts {
		case 1:
			s.Defer(func() { panic("in a clean-up") })
			panic("in start")
		case 2:
			s.Go(func(context.Context) { explode(nil) })
		}
		return &counter{n: starts}
	}
	inTree(t, start, func(t *testing.T, _ *Tree, _, child *Ref[step], log *bytes.Buffer) {
		time.Sleep(time.Second)
		if n := count(t, child); n != 3 || !strings.Contains(log.String(), "supervise.explode") {
			t.Errorf("incarnation %d, log %s", n, log)
		}
	})
}

func TestAParentsRestartRespawnsItsChildren(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, _ *Tree, parent, child *Ref[step], _ *bytes.Buffer) {
		child.Tell(func(c *counter) { c.n++ })
		parent.Tell(explode)
		time.Sleep(time.Second)
		if n := count(t, child); n != 0 {
			t.Errorf("count = %d, want a new child", n)
		}
		// Close must also work in the middle of a back-off.
		parent.Tell(explode)
		child.Tell(explode)
		synctest.Wait()
	})
}

func TestTimersFireOnceAndDieWithTheirIncarnation(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, _ *Tree, _, child *Ref[step], _ *bytes.Buffer) {
		var fired []time.Duration
		start := time.Now()
		child.Tell(func(c *counter) {
			note := func() { fired = append(fired, time.Since(start)) }
			timer := c.scope.NewTimer(note)
			timer.Set(time.Second)
			timer.Set(2 * time.Second)
			timer.Within(3 * time.Second)
			c.scope.NewTimer(note).Set(time.Minute)
		})
		time.Sleep(10 * time.Second)
		child.Tell(explode)
		time.Sleep(time.Hour)
		count(t, child)
		if len(fired) != 1 || fired[0] != 2*time.Second {
			t.Errorf("fired at %v, want once at 2s", fired)
		}
	})
}

func TestMailboxesAreBounded(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, _ *Tree, _, child *Ref[step], _ *bytes.Buffer) {
		release := make(chan struct{})
		child.Tell(func(*counter) { <-release })
		synctest.Wait()
		expired := make(chan struct{})
		close(expired)
		for i := range MaxBacklog + 1 {
			if room := child.AwaitRoom(expired); room != (i < PacedBacklog) {
				t.Fatalf("with %d waiting, room = %v", i, room)
			}
			if taken := child.TryTell(func(c *counter) { c.n++ }); taken != (i < MaxBacklog) {
				t.Fatalf("with %d waiting, taken = %v", i, taken)
			}
		}
		if _, err := Ask(t.Context(), child, read); !errors.Is(err, ErrBusy) {
			t.Errorf("Ask = %v", err)
		}
		time.AfterFunc(time.Second, func() { close(release) })
		if !child.AwaitRoom(nil) || count(t, child) != MaxBacklog {
			t.Error("messages were lost")
		}
	})
}

func TestARestartBetweenTwoStopsEndsAnActorOnce(t *testing.T) {
	inTree(t, newCounter, func(t *testing.T, tree *Tree, parent, child *Ref[step], _ *bytes.Buffer) {
		child.Tell(func(c *counter) {
			c.scope.Stop()
			c.scope.actor.(actor.Supervisor).RestartChildren(c.scope.actor.Self())
			c.scope.Stop()
		})
		synctest.Wait()
		ended := make(chan struct{})
		go func() {
			tree.running.Wait()
			close(ended)
		}()
		select {
		case <-ended:
			t.Error("the tree counts no actor, though the parent runs")
		case <-time.After(time.Second):
		}
		count(t, parent)
	})
}

func TestEventsShareACallAndTheLatestOutlivesARestart(t *testing.T) {
	var topic Topic[int]
	calls := 0
	start := func(s *Scope) Actor[step] {
		c := &counter{n: topic.Latest()}
		topic.Subscribe(s, func() { c.n, calls = topic.Latest(), calls+1 })
		return c
	}
	inTree(t, start, func(t *testing.T, _ *Tree, _, child *Ref[step], _ *bytes.Buffer) {
		child.Tell(func(*counter) {
			for i := range 100 {
				topic.Publish(i + 1)
			}
		})
		synctest.Wait()
		if n := count(t, child); n != 100 || calls != 1 {
			t.Errorf("%d calls left the count at %d", calls, n)
		}
		child.Tell(explode)
		if n := count(t, child); n != 100 || topic.stream.Length() != 1 {
			t.Errorf("after a restart the count is %d, with %d subscribers", n, topic.stream.Length())
		}
	})
}
