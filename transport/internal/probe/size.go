package probe

import (
	"time"

	"github.com/overlayd/overlayd/transport/internal/wire"
)

const (
	// safeSize gets through any path, so such packets need no watching.
	safeSize = 512
	// A size is given up after this many lost trials, or more on a lossy link.
	// One on which the link's life depends always gets maxTrials.
	minTrials, maxTrials = 4, 12
	// searchGrain is how near to the true size a search must get.
	searchGrain = 4
	// A search that fell short is repeated, while large frames flow, at gaps that double between these.
	firstRetry, lastRetry = 10 * time.Second, 10 * time.Minute
)

// pathMTU finds the largest packet that a link carries. Receipts name the largest
// packet that arrived, so frames vouch for their own size, and padding is sent
// only to search, or when large frames have gone missing.
type pathMTU struct {
	// Invariant: least <= current < tooLarge <= most+1.
	least, current, tooLarge, most int
	failed                         bool

	// doubt, unless zero, is the size of a frame that no receipt has vouched
	// for. One that covers the sequence number doubtUntil should have.
	doubt      int
	doubtUntil uint32

	// trial, unless zero, is the size being tried. Its padding is in flight
	// until a receipt covers trialUntil.
	trial      int
	inFlight   bool
	trialUntil uint32
	losses     int

	retryAt  Time
	retryGap time.Duration
}

func newPathMTU(least, most int) pathMTU {
	s := pathMTU{least: least, current: least, most: max(most, least), retryGap: firstRetry}
	s.restart()
	return s
}

// restart begins a search at the top, where it most often ends.
func (s *pathMTU) restart() {
	s.tooLarge = s.most + 1
	if s.current < s.most {
		s.try(s.most)
	}
}

func (s *pathMTU) try(size int) { s.trial, s.inFlight, s.losses, s.doubt = size, false, 0, 0 }

func (s *pathMTU) sent(now Time, size int, nextSequence uint32) {
	switch {
	case size <= safeSize || s.trial != 0:
	case s.current < s.most && now >= s.retryAt:
		s.restart()
	case size > s.doubt:
		s.doubt, s.doubtUntil = min(size, s.current), nextSequence
	}
}

// padding returns the size to try ahead of the probe with the given sequence number, or zero.
func (s *pathMTU) padding(sequence uint32) int {
	if s.trial == 0 || s.inFlight {
		return 0
	}
	s.inFlight, s.trialUntil = true, sequence
	return s.trial
}

// receipt reports whether padding was lost, and whether the size has had to shrink.
// full is set if traffic fills a queue, which drops large packets before small ones.
func (s *pathMTU) receipt(now Time, r wire.Receipt, patience int, full bool) (lost, shrunk bool) {
	switch {
	case s.trial == 0 && int(r.Largest) >= s.doubt:
		s.doubt = 0
	case s.trial == 0 && int32(r.Highest-s.doubtUntil) >= 0:
		s.try(s.doubt)
	case s.trial == 0:
	case int(r.Largest) >= s.trial:
		s.current = max(s.current, s.trial)
		s.search(now)
	case s.inFlight && int32(r.Highest-s.trialUntil) >= 0:
		if full && s.trial <= s.least {
			s.inFlight = false // This trial proves nothing, but the link's life depends on the answer.
			return true, false
		}
		return true, s.lose(now, patience)
	}
	return false, false
}

func (s *pathMTU) lose(now Time, patience int) (shrunk bool) {
	s.inFlight = false
	s.losses++
	switch {
	case s.losses < min(max(patience, minTrials), maxTrials):
	case s.trial <= s.least:
		s.failed = s.losses >= maxTrials
	case s.trial <= s.current:
		s.current, s.tooLarge, s.retryGap = s.least, s.trial, firstRetry
		s.try(s.least)
		return true
	case s.trial-s.least <= searchGrain:
		// Nothing above the least size has passed, so that may not either.
		s.tooLarge = s.trial
		s.try(s.least)
	default:
		s.tooLarge = s.trial
		s.search(now)
	}
	return false
}

// search halves the range that is left, or ends the search.
func (s *pathMTU) search(now Time) {
	if s.tooLarge-s.current > searchGrain {
		s.try((s.current + s.tooLarge) / 2)
		return
	}
	if s.try(0); now >= s.retryAt || s.retryGap == firstRetry {
		s.retryAt, s.retryGap = now+s.retryGap, min(2*s.retryGap, lastRetry)
	}
}
