package actors

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/overlayd/overlayd/internal/testkit/memnet"
	"github.com/overlayd/overlayd/internal/trust/identity"
)

// longestFault is enough for links to be given up, and not only suspected.
const longestFault = 8 * time.Second

var faults = []func(*chaos){
	(*chaos).partition, (*chaos).oneWay, (*chaos).spoil, (*chaos).spoil, (*chaos).restart,
	(*chaos).sleep, (*chaos).stall, (*chaos).jumpClock, (*chaos).panicActor,
}

type mend struct {
	at time.Time
	do func()
}

// until tells of a fault, and has it mended at a random time, which it returns.
func (c *chaos) until(do func(), format string, args ...any) time.Duration {
	lasts := c.upTo(pick(c, longestFault/16, longestFault/2, longestFault))
	c.tell(format+" for %v", append(args, lasts)...)
	c.mends = append(c.mends, mend{time.Now().Add(lasts), do})
	return lasts
}

func (c *chaos) mendUntil(now time.Time) {
	c.mends = slices.DeleteFunc(c.mends, func(m mend) bool {
		if m.at.After(now) {
			return false
		}
		m.do()
		return true
	})
}

// isolate silences the cables that lead out of a set of hosts, and returns the way to mend them.
func (c *chaos) isolate(inside ...*host) func() {
	cut := slices.DeleteFunc(slices.Clone(c.cables), func(cable *chaosCable) bool {
		return slices.Contains(inside, cable.a) == slices.Contains(inside, cable.b)
	})
	for _, cable := range cut {
		cable.Set(memnet.Wire{Silent: true})
	}
	return func() {
		for _, cable := range cut {
			cable.Set(cable.sound)
		}
	}
}

func (c *chaos) partition() {
	a, b := pick(c, c.hosts...), pick(c, c.hosts...)
	c.until(c.isolate(a, b), "%s and %s are cut off", a.config.Name, b.config.Name)
}

func (c *chaos) oneWay() {
	cable := pick(c, c.cables...)
	port := pick(c, cable.A, cable.B)
	port.Set(memnet.Wire{Silent: true})
	c.until(func() { port.Set(cable.sound) }, "%v carries nothing from %v", cable, port.Addr())
}

// spoil makes a cable lose, reorder and copy packets, drop large ones, or carry only TCP.
func (c *chaos) spoil() {
	cable := pick(c, c.cables...)
	w := cable.sound
	w.Loss, w.Duplication = pick(c, 0, 0.02, 0.3), pick(c, 0, 0.1, 1)
	w.Jitter = pick(c, 0, 5*time.Millisecond, 200*time.Millisecond)
	w.MaxPacket, w.NoUDP = pick(c, 0, 0, 0, 1280), c.chance.IntN(8) == 0
	cable.Set(w)
	c.until(func() { cable.Set(cable.sound) }, "%v is %+v", cable, w)
}

func (c *chaos) restart() {
	h, how := pick(c, c.hosts...), pick(c, "killed", "killed", "stopped")
	if h.Node == nil {
		return
	}
	if how == "killed" {
		h.machine.Crash()
	}
	c.retire(h)
	c.until(h.start, "%s is %s", h.config.Name, how)
}

// wallClock is a host's date. Its timers follow the bubble's clock, as they would a monotonic one.
type wallClock struct{ offset atomic.Int64 }

func (w *wallClock) now() time.Time { return time.Now().Add(time.Duration(w.offset.Load())) }

// setClock leaves a host's clock wrong, but within identity.ClockSkew of every other.
func (c *chaos) setClock(h *host) {
	offset := c.upTo(identity.ClockSkew) - identity.ClockSkew/2
	c.clocks[h].offset.Store(int64(offset))
	c.tell("the clock of %s is out by %v", h.config.Name, offset)
}

// jumpClock goes back or forward, at times to before every certificate or after it. Half of
// the time the node restarts too, as on a host whose clock has no battery.
func (c *chaos) jumpClock() {
	h := pick(c, c.hosts...)
	jump := c.upTo(pick(c, time.Minute, 48*time.Hour, 3*identity.Validity))
	jump = pick(c, jump, -jump)
	c.clocks[h].offset.Add(int64(jump))
	c.until(func() { c.setClock(h) }, "the clock of %s jumps by %v", h.config.Name, jump)
	if c.chance.IntN(2) == 0 && h.Node != nil {
		c.tell("%s restarts", h.config.Name)
		h.machine.Crash()
		c.retire(h)
		h.start()
	}
}

// Timers jump too: for a host that wakes, an actor that was not scheduled, and a mesh that was switched off.

func (c *chaos) sleep() {
	h := pick(c, c.hosts...)
	reconnect := c.isolate(h)
	c.until(func() { reconnect(); h.machine.Wake() }, "%s sleeps", h.config.Name)
}

func (c *chaos) stall() {
	h, kind := pick(c, c.hosts...), pick(c, "router", "roster", "node")
	lasts := c.until(func() {}, "the %s of %s stalls", kind, h.config.Name)
	if h.Node == nil {
		return
	}
	n := h.core
	wait := func() {
		select {
		case <-time.After(lasts):
		case <-n.ctx.Done():
		}
	}
	switch kind {
	case "router":
		tell(&n.router, func(*router) { wait() })
	case "roster":
		tell(&n.roster, func(*roster) { wait() })
	default:
		tell(&n.root, func(*root) { wait() })
	}
}

// blackout may outlast every certificate.
func (c *chaos) blackout() {
	for _, h := range c.hosts {
		h.machine.Crash()
		c.retire(h)
	}
	lasts := c.upTo(1000 * 24 * time.Hour)
	c.tell("every host is off for %v", lasts)
	time.Sleep(lasts)
	for _, i := range c.chance.Perm(len(c.hosts)) {
		c.hosts[i].start()
	}
}

func (c *chaos) panicActor() {
	h, kind := pick(c, c.hosts...), pick(c, slices.Sorted(maps.Keys(crashes))...)
	if h.Node != nil {
		c.tell("the %s of %s panics", kind, h.config.Name)
		crashes[kind](h.core)
	}
}
