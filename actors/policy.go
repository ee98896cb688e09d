package actors

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"github.com/overlayd/overlayd/internal/dataplane/class"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/internal/ops/problem"
	"github.com/overlayd/overlayd/internal/policy/access"
	"github.com/overlayd/overlayd/internal/trust/ledger"
)

// policy gives the data plane its access rules, its multipath mode and its classes. The
// lock is held while each is put in force, so that old rules never overtake new ones.
type policy struct {
	book     names.Book
	plane    *forward.Plane
	problems *problem.Set

	mu sync.Mutex
	// enforced is the ledger that the access rules came from.
	enforced *ledger.Snapshot
	mode     string
	classes  []string
}

func (p *policy) enforceRules() {
	p.mu.Lock()
	defer p.mu.Unlock()
	members := p.book.Ledger.Snapshot()
	if _, declared := members.Rules(); !declared || members == p.enforced {
		return
	}
	p.enforced = members
	rules, inForce, err := access.InForce(members)
	p.problems.Report(problem.Rules, err)
	var resolved *access.Policy
	if inForce {
		resolved = access.Resolve(rules, p.book.Ledger.Identity().Network, members)
	}
	p.plane.SetPolicy(resolved)
}

func (p *policy) multipath() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.mode
}

// set takes what Config.settle has checked.
func (p *policy) set(mode string, classes []string) {
	p.mu.Lock()
	p.mode, p.classes = mode, classes
	p.mu.Unlock()
	p.steer()
}

// steer runs again as members come and go, since classes may name them.
func (p *policy) steer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	mode, _ := forward.ParseMode(p.mode)
	rules, _ := class.ParseAll(p.classes)
	resolved, unknown := class.Resolve(rules, func(name string) []netip.Addr {
		if member, ok := p.book.Find(name); ok {
			return p.book.Ledger.Addresses(member)
		}
		return nil
	})
	p.plane.Steer(mode, resolved)
	var err error
	if len(unknown) > 0 {
		err = fmt.Errorf("class rules are waiting for members named %s; check the spelling if they have joined", strings.Join(unknown, ", "))
	}
	p.problems.Report(problem.Class, err)
}
