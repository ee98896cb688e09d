package actors

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/control/protocols"
	"github.com/overlayd/overlayd/internal/testkit/memnet"
)

var chaosSeeds = flag.String("seeds", "1-6", "the `first-last` seeds of TestChaos")

const (
	chaosTick = 25 * time.Millisecond
	stormTime = 12 * time.Second
	// mendTime is for the last faults to be got over. It is longer than any back-off that a storm can build up.
	mendTime = 3 * time.Minute
	// restTime outlasts every key, and whatever else is kept in case of further traffic.
	restTime = 13 * time.Minute
)

// TestChaos runs a mesh through a storm of faults, for each seed. A seed fixes the
// mesh, the faults and the traffic, but not the keys or the order in which goroutines
// run, so a failure may need -count to be seen again.
func TestChaos(t *testing.T) {
	var first, last uint64
	if n, _ := fmt.Sscanf(*chaosSeeds, "%d-%d", &first, &last); n == 0 {
		t.Fatalf("-seeds %q is not a number or a range such as 1-1000", *chaosSeeds)
	}
	// A panic ends the process with no word from the test, so each stack carries the seed.
	t.Setenv("GODEBUG", os.Getenv("GODEBUG")+",tracebacklabels=1")
	for seed := first; seed <= max(first, last); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			pprof.SetGoroutineLabels(pprof.WithLabels(t.Context(), pprof.Labels("seed", fmt.Sprint(seed))))
			names := protocols.Names()
			simulate(t, Config{Protocol: names[seed%uint64(len(names))]}, func(t *testing.T, m *mesh) {
				c := newChaos(m, seed)
				defer func() {
					if t.Failed() {
						t.Logf("run again with -run Chaos -seeds %d, which does this:\n%s", seed, strings.Join(c.story, "\n"))
					}
				}()
				c.run()
			})
		})
	}
}

// chaos is one seed's mesh, and what has been done to it.
type chaos struct {
	*mesh
	trust
	chance  *rand.Rand
	cables  []*chaosCable
	clocks  map[*host]*wallClock
	traffic *traffic
	nonces  *nonceWatch
	// mends end the faults in force, and story tells of every one so far.
	mends []mend
	story []string
}

type chaosCable struct {
	memnet.Cable
	a, b  *host
	sound memnet.Wire
}

// newChaos lays out a tree of three to five hosts, and up to three cables more.
func newChaos(m *mesh, seed uint64) *chaos {
	m.net = memnet.New(seed)
	c := &chaos{mesh: m, chance: rand.New(rand.NewPCG(seed, 1)), clocks: map[*host]*wallClock{}, nonces: newNonceWatch(m.t.Errorf)}
	for i := range 3 + c.chance.IntN(3) {
		h := m.host()
		h.config.Lane = pick(c, "auto", "auto", "auto", "auto", "quic")
		h.config.Multipath = pick(c, "auto", "auto", "single", "duplicate")
		h.config.RekeyAfter = pick(c, time.Second, 2*time.Second)
		c.tell("%s: %s, lane %s, multipath %s", h.config.Name, h.config.Protocol, h.config.Lane, h.config.Multipath)
		c.clocks[h] = &wallClock{}
		h.config.clock = c.clocks[h].now
		c.setClock(h)
		if i > 0 {
			c.lay(pick(c, m.hosts[:i]...), h)
		}
	}
	for range c.chance.IntN(4) {
		later := 1 + c.chance.IntN(len(m.hosts)-1)
		c.lay(pick(c, m.hosts[:later]...), m.hosts[later])
	}
	return c
}

func pick[T any](c *chaos, choices ...T) T { return choices[c.chance.IntN(len(choices))] }

func (c *chaos) upTo(limit time.Duration) time.Duration {
	return time.Duration(1+c.chance.Int64N(limit.Milliseconds())) * time.Millisecond
}

func (c *chaos) tell(format string, args ...any) {
	c.story = append(c.story, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (c *chaos) lay(a, b *host) {
	cable := &chaosCable{c.cable(a, b), a, b, memnet.Wire{Delay: c.upTo(30 * time.Millisecond), Rate: pick(c, 0, 5e6, 50e6)}}
	cable.Set(cable.sound)
	cable.A.Tap(c.nonces.see)
	cable.B.Tap(c.nonces.see)
	c.cables = append(c.cables, cable)
	c.tell("%v: %v, %g bit/s", cable, cable.sound.Delay, cable.sound.Rate)
}

func (c *chaosCable) String() string {
	return fmt.Sprintf("%s-%s (%v)", c.a.config.Name, c.b.config.Name, c.A.Addr())
}

func (c *chaos) run() {
	for _, h := range c.hosts {
		h.start()
	}
	c.traffic = newTraffic(c)
	c.awaitLinks()
	defer c.stopExtras()
	c.admitExtras()
	time.Sleep(5 * time.Second)
	before := takeCensus()

	c.storm()
	cut := pick(c, c.cables...)
	cut.Set(memnet.Wire{Silent: true})
	c.tell("all is mended, but %v is cut", cut)
	c.expectTalk(cut)
	cut.Set(cut.sound)
	c.tell("all is mended")
	if c.chance.IntN(8) == 0 {
		c.blackout()
	}
	c.expectTalk(nil)
	c.expect(mendTime, c.disagreement)

	time.Sleep(restTime)
	c.awaitLinks()
	c.traffic.collect()
	// A probe of the gossip may be under way at any one moment, but what has leaked stays.
	c.expect(time.Minute, func() string { return takeCensus().beyond(before) + c.leftovers() })
	for _, h := range c.hosts {
		c.retire(h)
	}
}

func (c *chaos) storm() {
	for _, h := range c.deputies {
		h.start()
	}
	defer c.stopExtras()
	for end := time.Now().Add(stormTime); time.Now().Before(end); time.Sleep(chaosTick) {
		c.mendUntil(time.Now())
		if c.chance.IntN(int(time.Second/2/chaosTick)) == 0 {
			pick(c, faults...)(c)
		}
		if c.chance.IntN(int(time.Second/chaosTick)) == 0 {
			pick(c, (*chaos).changeRules, (*chaos).changeRules, (*chaos).revokeExtra, (*chaos).restore, (*chaos).floodAbsent)(c)
		}
		c.traffic.flow()
	}
	c.mendUntil(time.Now().Add(time.Hour))
}

// expect waits until there is no complaint.
func (c *chaos) expect(limit time.Duration, complaint func() string) {
	c.t.Helper()
	for end := time.Now().Add(limit); ; time.Sleep(time.Second) {
		text := complaint()
		if text == "" {
			return
		} else if time.Now().After(end) {
			c.t.Fatalf("after %v, %s", limit, text)
		}
	}
}

func (c *chaos) awaitLinks() {
	c.t.Helper()
	c.expect(mendTime, func() string {
		ends := 0
		for _, h := range c.hosts {
			ends += len(h.core.ports.all())
		}
		if ends != 2*len(c.cables) {
			return fmt.Sprintf("%d cables have %d ends of links", len(c.cables), ends)
		}
		return ""
	})
}

// expectTalk waits for a fresh packet to get from each host to each that it is connected to.
func (c *chaos) expectTalk(cut *chaosCable) {
	c.t.Helper()
	side, waiting := c.connected(c.hosts[0], cut), map[[2]*host][]int{}
	for _, from := range c.hosts {
		for _, to := range c.hosts {
			if from != to && side[from] == side[to] {
				waiting[[2]*host{from, to}] = nil
			}
		}
	}
	start := time.Now()
	c.expect(mendTime, func() string {
		c.traffic.collect()
		var silent []string
		for pair, numbers := range waiting {
			if slices.ContainsFunc(numbers, c.traffic.arrived) {
				delete(waiting, pair)
				continue
			}
			waiting[pair] = append(numbers, c.traffic.send(flow{from: pair[0], to: pair[1], protocol: 17}, 0))
			silent = append(silent, pair[0].config.Name+" does not reach "+pair[1].config.Name)
		}
		return strings.Join(silent, ", ")
	})
	c.t.Logf("%s: all talk after %v", c.config.Protocol, time.Since(start))
}

func (c *chaos) connected(from *host, cut *chaosCable) map[*host]bool {
	reached := map[*host]bool{from: true}
	for range c.hosts {
		for _, cable := range c.cables {
			if cable != cut && (reached[cable.a] || reached[cable.b]) {
				reached[cable.a], reached[cable.b] = true, true
			}
		}
	}
	return reached
}

// leftovers names what nodes still hold that a mesh at rest has no use for.
func (c *chaos) leftovers() string {
	var found []string
	for _, h := range c.hosts {
		n, links := h.core, len(h.core.ports.all())
		for what, count := range map[string]int{
			"tunnels": len(n.plane.Peers()), "buffers": n.plane.Buffered(), "demands": len(n.plane.Demands()), "circuits": n.circuits.Legs(),
			"links in the table": len(n.plane.Table().Links) - links,
			"routes":             len(n.plane.Table().Routes) - (len(c.hosts) - 1),
			"adjacencies":        ask(&n.router, func(r *router) int { return len(r.adjacent) }) - links,
			"held routes":        ask(&n.router, func(r *router) int { return len(r.table.held) }),
			"records":            ask(&n.roster, func(r *roster) int { return len(r.gossip.Directory.Records()) }) - len(c.hosts) - len(c.extras()),
			"suspected copies":   ask(&n.roster, func(r *roster) int { return len(r.clones.waiting) }),
			"exchanges":          ask(&n.roster, func(r *roster) int { return len(r.gossiper.exchanging) }),
		} {
			if count > 0 {
				found = append(found, fmt.Sprintf("%s has %d %s too many", h.config.Name, count, what))
			}
		}
	}
	return strings.Join(found, ", ")
}

// retire stops a node, and checks its life as a whole.
func (c *chaos) retire(h *host) {
	h.stop()
	c.traffic.collect()
	name, plane := h.config.Name, h.core.plane
	// Links drop the network's copies, so a frame that is seen twice was given its nonce twice.
	for _, reason := range []string{"replayed", "altered", "bad_frame", "bad_packet", "wrong_source", "wrong_destination"} {
		if count, counted := plane.Drops()[reason]; count > 0 || !counted {
			c.t.Errorf("%s dropped %d as %v", name, count, reason)
		}
	}
	if plane.Buffered() != 0 {
		c.t.Errorf("%s stopped with %d buffers lent", name, plane.Buffered())
	}
	if h.logged("an actor panicked") != h.logged("panic=injected") || h.logged("has been copied") > 0 {
		c.t.Errorf("%s panicked by itself, or took a restart for a copy", name)
	}
	h.Node = nil
}
