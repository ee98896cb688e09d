package fcdr

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/base/topology"
	"github.com/overlayd/overlayd/internal/sim"
	"github.com/overlayd/overlayd/internal/sim/simtest"
	"github.com/overlayd/overlayd/overlay"
)

const paperLinks = "S-A A-B B-C C-D D-E E-R A-F F-G F-I B-G G-H C-H B-J J-L J-M L-K K-E"

// roles lists the live nodes that have a role in the route from S to R, in alphabetical order.
func (n *network) roles(role string) string {
	var names []string
	for _, name := range strings.Fields("A B C D E F G H I J K L M R S") {
		if n.Protocol(n.ID(name)) == nil {
			continue
		}
		fact := n.Fact(n.ID(name), "role from S to R")
		if strings.HasPrefix(fact, role) || (fact == "" && role == "initial") {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func (n *network) expectRoles(primaries, backups, initials string) {
	n.TB.Helper()
	simtest.Expect(n.TB, "primary nodes", n.roles("primary"), primaries)
	simtest.Expect(n.TB, "backup nodes", n.roles("backup"), backups)
	simtest.Expect(n.TB, "initial nodes", n.roles("initial"), initials)
}

func paperNetwork(t *testing.T, seed uint64) *network {
	n := start(t, topology.Sketch(paperLinks), sim.Config{Seed: seed})
	n.Want("S", "R")
	n.Run(time.Second)
	return n
}

func TestPaperRoles(t *testing.T) {
	n := paperNetwork(t, 1)
	n.expectPath("S", "R", "S A B C D E R")
	n.expectRoles("A B C D E R S", "F G H J K", "I L M")
	simtest.Expect(t, "what A knows of F's neighbours", n.Fact(n.ID("A"), "neighbours of F"), "A G I")
	simtest.Expect(t, "what J knows of L's neighbours", n.Fact(n.ID("J"), "neighbours of L"), "J K")
	n.expectPath("R", "S", "R E D C B A S")
}

// The seed decides the order in which the failed node's neighbours notice.
func TestPaperRepairs(t *testing.T) {
	for _, c := range []struct {
		fails, path                  string
		primaries, backups, initials string
		asked, errors                string
	}{
		{"B", "S A F G H C D E R", "A C D E F G H R S", "I K", "J L M", "A>F F>G G>H H>C", ""},
		{"C", "S A B J L K E R", "A B E J K L R S", "D F G M", "H I", "B>G B>J G>H J>L J>M K>E L>K", ""},
		{"D", "S A B J L K E R", "A B E J K L R S", "C F G M", "H I", "C>H", "A B C S"},
	} {
		for seed := range uint64(10) {
			t.Run(fmt.Sprintf("%s/seed=%d", c.fails, seed), func(t *testing.T) {
				n := paperNetwork(t, seed)
				n.Log = nil
				n.FailNode(n.ID(c.fails))
				n.Run(500 * time.Millisecond)
				n.expectPath("S", "R", c.path)
				n.Run(6 * time.Second)
				n.expectPath("S", "R", c.path)
				n.expectRoles(c.primaries, c.backups, c.initials)
				simtest.Expect(t, "RRES", n.hops(kindRRES, n.ID(c.fails)), c.asked)
				simtest.Expect(t, "senders of RERR", n.senders(kindRERR), c.errors)
				simtest.Expect(t, "S floods again", strings.Contains(n.senders(kindRREQ), "S"), c.errors != "")
				simtest.Expect(t, "some node floods", n.count(kindRREQ) > 0, c.errors != "")
				simtest.Expect(t, "C is refused", strings.Contains(n.hops(kindRESF, 0), "H>C"), c.errors != "")
			})
		}
	}
}

// The route runs along the middle row of a square grid, and loses its second relay.
func TestRepairOnGridsIsBoundedAndSavesMoreAsRoutesGrow(t *testing.T) {
	lastSaving := 0.0
	for _, side := range []int{5, 7, 11, 15, 21} {
		grid := topology.Grid(side, side)
		source := overlay.NodeID(side/2*side + 1)
		target := source + overlay.NodeID(side-1)
		n := start(t, grid, sim.Config{Seed: uint64(side)})
		n.Start(topology.Demand{From: source, To: target})
		n.Run(time.Second)
		flood := n.count(kindRREQ) + n.count(kindRREP)

		n.Log = nil
		n.FailNode(source + 2)
		n.Run(5 * time.Second)
		if !n.Trace(source, target).Delivers() || n.count(kindRREQ) > 0 {
			t.Fatalf("side %d: the route was not repaired locally", side)
		}
		left, degree := float64(side-2), 2*float64(len(grid.Links))/float64(len(grid.Nodes))
		if asked, bound := n.count(kindRRES), left*(1+degree+degree*degree); asked == 0 || float64(asked) > bound {
			t.Errorf("side %d: %d RRES, want from 1 to %.0f", side, asked, bound)
		}
		repair := n.count(kindRRES) + n.count(kindRESF) + n.count(kindRESR) + n.count(kindRESC)
		saving := float64(flood) / float64(repair)
		t.Logf("side %d: %d RRES; %d messages to repair, %d to flood", side, n.count(kindRRES), repair, flood)
		if saving <= lastSaving {
			t.Errorf("side %d: flooding costs %.2f times the repair, no more than the %.2f of a shorter route", side, saving, lastSaving)
		}
		lastSaving = saving
	}
}

func TestBackupRefusesRRESFromDownstream(t *testing.T) {
	// X and Y are backups of C and A. X can reach Y only through the initial node I.
	n := start(t, topology.Sketch("S-A A-B B-C C-D D-R C-X X-I I-Y Y-A Y-J J-K K-Z Z-R:9ms"), sim.Config{})
	n.Want("S", "R")
	n.Run(time.Second)
	n.Log = nil
	n.CloseLink(n.Link(n.ID("C"), n.ID("D")))
	n.Run(time.Second)
	simtest.Expect(t, "RRES", n.hops(kindRRES, 0), "C>X I>Y X>I")
	simtest.Expect(t, "RESF", n.hops(kindRESF, 0), "I>X X>C Y>I")
	n.expectPath("S", "R", "S A Y J K Z R")
}
