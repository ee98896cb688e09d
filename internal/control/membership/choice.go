package membership

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// SmallMesh is the most members among whom everyone links to everyone. Each link
	// costs keep-alives, and carries a copy of every link state.
	SmallMesh = 16
	// maxKeeps is how many neighbours a member of a large mesh picks. About as many pick it.
	maxKeeps = 4
	// maxCandidates bounds how far down its ranking a member looks for them.
	maxCandidates = 18
	// trial is how long a candidate has to answer before the next is tried as well.
	trial = 10 * time.Second
	// wiredLoad is how many members favour one wired member, on average and at most.
	wiredLoad = 24
	// scouts is how many members that are out of reach are tried, to heal partitions.
	scouts = 2
	// maxAcquaintances bounds the past neighbours that are remembered.
	maxAcquaintances = 32
)

// View is what a node sees of the mesh at one moment.
type View struct {
	// Members is how many there are. A newcomer learns that before it has their records.
	Members int
	Linked  map[overlay.NodeID]bool
	// Talking lists the members that it has a tunnel with.
	Talking []overlay.NodeID
	// Reachable is its best guess at whether traffic would get to a member.
	Reachable func(overlay.NodeID) bool
}

// Large reports whether the mesh has too many members for everyone to link to everyone.
func (v View) Large() bool { return v.Members > SmallMesh }

// Chooser picks a node's neighbours. It has no goroutine or clock.
type Chooser struct {
	directory *Directory
	// asked holds when each present candidate was first dialled.
	asked map[overlay.NodeID]time.Time
	// acquainted holds when each past neighbour last had a link. Unlike most members of a large mesh, they are known to be in range.
	acquainted map[overlay.NodeID]time.Time
	// lost holds when each member that is out of reach was first seen to be.
	lost map[overlay.NodeID]time.Time
	// linked holds the neighbours at the last choice.
	linked map[overlay.NodeID]bool
}

// NewChooser counts the members already in the directory as past neighbours.
func NewChooser(d *Directory) *Chooser {
	c := &Chooser{directory: d, acquainted: map[overlay.NodeID]time.Time{}}
	for id := range d.records {
		if id != d.self {
			c.acquainted[id] = time.Time{}
		}
	}
	return c
}

// Choose returns the records of the members to have links to. If again is set,
// some are on trial, and it should be called again after that long.
func (c *Chooser) Choose(now time.Time, view View) (wanted []Record, again time.Duration) {
	c.meet(now, view)
	if !view.Large() {
		return c.others(func(Record) bool { return true }), 0
	}
	ranking := c.ranking(view)
	scouted, next := c.scout(now, view, ranking)
	chosen, again := c.candidates(now, view, ranking)
	if chosen = slices.Concat(chosen, scouted, view.Talking); again == 0 {
		again = next
	}
	return c.others(func(r Record) bool {
		return slices.Contains(chosen, r.ID) || slices.Contains(r.Keeps, c.directory.self) ||
			c.knows(r.ID) && (view.Linked[r.ID] || !view.Reachable(r.ID))
	}), again
}

// scout picks members that have been out of reach for long enough, and returns how soon another
// will have been, if one is waiting.
func (c *Chooser) scout(now time.Time, view View, ranking []overlay.NodeID) (chosen []overlay.NodeID, next time.Duration) {
	lost := map[overlay.NodeID]time.Time{}
	for _, id := range slices.DeleteFunc(slices.Clone(ranking), view.Reachable) {
		lost[id] = cmp.Or(c.lost[id], now)
		if wait := c.scoutAfter(id) - now.Sub(lost[id]); wait > 0 {
			next = min(cmp.Or(next, wait), wait)
		} else if len(chosen) < scouts {
			chosen = append(chosen, id)
		}
	}
	c.lost = lost
	return chosen, next
}

// scoutAfter staggers the members, so that in each trial about maxKeeps more look for one that is
// out of reach. A newcomer's record can outrun its route, and everyone would dial it at once.
func (c *Chooser) scoutAfter(id overlay.NodeID) time.Duration {
	place := affinity(c.directory.self, id) * uint64(len(c.directory.records)) >> 32
	return trial * time.Duration(1+place/maxKeeps)
}

// Keeps returns the best-ranked present neighbours, for this member's profile.
func (c *Chooser) Keeps(view View) []overlay.NodeID {
	if !view.Large() {
		return nil
	}
	linked := slices.DeleteFunc(c.ranking(view), func(id overlay.NodeID) bool { return !view.Linked[id] })
	return slices.Sorted(slices.Values(linked[:min(len(linked), maxKeeps)]))
}

// Remembered returns the records from which to find first links after a restart.
func (c *Chooser) Remembered() []Record {
	return c.others(func(r Record) bool { return len(c.directory.records) <= SmallMesh || c.knows(r.ID) })
}

// knows reports whether a member is a neighbour, or has lately been one, and is not forgotten.
func (c *Chooser) knows(id overlay.NodeID) bool {
	_, ok := c.acquainted[id]
	return ok
}

// Forget stops a member from being chosen just for having been a neighbour.
func (c *Chooser) Forget(id overlay.NodeID) { delete(c.acquainted, id) }

func (c *Chooser) others(include func(Record) bool) []Record {
	var records []Record
	for id, r := range c.directory.records {
		if id != c.directory.self && include(r) {
			records = append(records, r)
		}
	}
	slices.SortFunc(records, byID)
	return records
}

func (c *Chooser) meet(now time.Time, view View) {
	for id := range view.Linked {
		if !c.linked[id] || c.knows(id) {
			c.acquainted[id] = now
		}
	}
	c.linked = view.Linked
	newestFirst := slices.SortedFunc(maps.Keys(c.acquainted), func(a, b overlay.NodeID) int {
		return cmp.Or(c.acquainted[b].Compare(c.acquainted[a]), cmp.Compare(a, b))
	})
	for _, id := range newestFirst[min(len(newestFirst), maxAcquaintances):] {
		delete(c.acquainted, id)
	}
}

// candidates goes down the ranking until enough members have a link or are still on trial.
// Those that have been out of reach for a trial go last. Sooner, the choice would follow each ripple in routing.
func (c *Chooser) candidates(now time.Time, view View, ranking []overlay.NodeID) (chosen []overlay.NodeID, again time.Duration) {
	var present, gone []overlay.NodeID
	for _, id := range ranking {
		if now.Sub(cmp.Or(c.lost[id], now)) < trial {
			present = append(present, id)
		} else {
			gone = append(gone, id)
		}
	}
	asked, hopeful := map[overlay.NodeID]time.Time{}, 0
	for _, id := range append(present, gone...) {
		if hopeful == maxKeeps || len(chosen) == maxCandidates {
			break
		}
		chosen = append(chosen, id)
		asked[id] = cmp.Or(c.asked[id], now)
		if view.Linked[id] {
			hopeful++
		} else if now.Sub(asked[id]) < trial {
			hopeful, again = hopeful+1, trial
		}
	}
	c.asked = asked
	return chosen, again
}

// ranking orders the other members as neighbours. Wired members come first, but
// each for only so many others, so that a few of them do not become hubs.
func (c *Chooser) ranking(view View) []overlay.NodeID {
	self := c.directory.self
	favoured := math.MaxUint32 * wiredLoad / uint64(view.Members)
	score := map[overlay.NodeID]uint64{}
	for id, r := range c.directory.records {
		draw, tier := affinity(self, id), uint64(1)
		switch {
		case r.Leaf:
			tier = 2
		case r.Wired() && draw < favoured:
			tier = 0
		}
		score[id] = tier<<32 | draw
	}
	delete(score, self)
	return slices.SortedFunc(maps.Keys(score), func(a, b overlay.NodeID) int {
		return cmp.Or(cmp.Compare(score[a], score[b]), cmp.Compare(a, b))
	})
}

// affinity is a 32-bit draw that both members of a pair agree on, so that they tend to pick each other.
func affinity(a, b overlay.NodeID) uint64 {
	// The finaliser of SplitMix64.
	x := uint64(min(a, b))<<32 | uint64(max(a, b))
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return (x ^ x>>31) >> 32
}
