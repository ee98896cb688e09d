package membership

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// State says whether a member is running.
type State uint8

// The states.
const (
	// Unheard is the state of a member that this node has no present word of.
	Unheard State = iota
	Online
	// Stopped is on the member's own signed word.
	Stopped
	// Lost is for one that was doubted, and did not answer.
	Lost
)

// Member is an entry of the List.
type Member struct {
	Record
	State State
	// Since is when it came online, or else when it was last seen. It is zero if that is not known.
	Since time.Time
}

// Off reports whether the member is known not to be there.
func (m Member) Off() bool { return m.State == Stopped || m.State == Lost }

// Members is in order of id.
type Members []Member

// Find returns a member, who is Unheard if it is not there.
func (all Members) Find(id overlay.NodeID) Member {
	if i, ok := slices.BinarySearchFunc(all, id, func(m Member, id overlay.NodeID) int { return cmp.Compare(m.ID, id) }); ok {
		return all[i]
	}
	return Member{}
}

// List is the members as memberlist's events have left them, this one included, and
// those remembered from before a restart. It is for one goroutine.
type List struct {
	self    overlay.NodeID
	members map[overlay.NodeID]Member
}

// Lookup returns a member, if there is a record of it.
func (l *List) Lookup(id overlay.NodeID) (Member, bool) {
	m := l.members[id]
	return m, m.Sequence != 0
}

// Members returns a copy of the list.
func (l *List) Members() Members {
	all := slices.AppendSeq(make(Members, 0, len(l.members)), maps.Values(l.members))
	slices.SortFunc(all, func(a, b Member) int { return byID(a.Record, b.Record) })
	return all
}
