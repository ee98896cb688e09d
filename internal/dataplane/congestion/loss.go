package congestion

import "math"

const (
	// A new path is taken to have lost priorLost of priorFrames, so that its first loss is no alarm.
	priorLost, priorFrames = 0.5, 50
	// usualFrames is how many frames the usual loss is taken over, and recentFrames the recent loss.
	usualFrames, recentFrames = 8000, 800

	// Loss is congestion if the usual loss would cause so much less often than this.
	chance = 0.0003
	// Behind a queue one loss is enough, if the usual loss comes to less than cleanRound frames in a round.
	cleanRound = 0.05
	// sampleFrames are judged together before they count as usual, or a policer's loss would creep in.
	sampleFrames = 200
	// maxReductions in a row that cure nothing show that the loss is the path's own.
	maxReductions = 3
	// A reduction has worked once so many frames have arrived that the loss before it would have taken curedLosses.
	curedLosses = 5
	// restFade is what a Rest leaves of the loss.
	restFade = 0.97
)

// verdict is what one round's loss means.
type verdict uint8

const (
	// unknown is for a round whose frames were all sent before the last reduction.
	unknown verdict = iota
	ordinary
	congested
	// stillCongested follows a reduction that was not enough, as at a policer.
	stillCongested
	// incurable follows reductions that were all in vain.
	incurable
)

// lossModel tells a path's own loss from the loss of sending too fast. A buffer
// overflows only while its queue is long, so the usual loss is learnt from the
// frames that met a short one.
type lossModel struct {
	// unacked waits for the ack that tells of its queue.
	unacked tally
	// round counts all frames since the last verdict, and queued those that met a long queue.
	round, queued tally
	// The others gather in sample, and pass into history if they were ordinary.
	sample, history tally

	recent float64
	// reductions counts those in a row, and overflows the times that they began.
	reductions, overflows int
	// cause is the sample that led to the last reduction.
	cause tally
}

type tally struct{ lost, frames float64 }

func (t *tally) add(u tally) { t.lost, t.frames = t.lost+u.lost, t.frames+u.frames }

func (l *lossModel) usual() float64 {
	return (l.history.lost + priorLost) / (l.history.frames + priorFrames)
}

// clean reports whether the path loses next to nothing of its own in so many frames. A small
// buffer gives few frames with a short queue to go by, so once it has overflowed those few count for more.
func (l *lossModel) clean(frames float64) bool {
	if l.overflows > 1 {
		return l.history.lost*frames <= cleanRound*l.history.frames
	}
	return l.usual()*frames < cleanRound
}

func (l *lossModel) count(lost bool) {
	l.unacked.frames++
	l.recent -= l.recent / recentFrames
	if lost {
		l.unacked.lost++
		l.recent += 1.0 / recentFrames
	}
}

func (l *lossModel) acked(longQueue bool) {
	l.round.add(l.unacked)
	if longQueue {
		l.queued.add(l.unacked)
	} else {
		l.sample.add(l.unacked)
	}
	l.unacked = tally{}
}

// judge ends a round.
func (l *lossModel) judge() verdict {
	round, queued := l.round, l.queued
	l.round, l.queued = tally{}, tally{}
	switch {
	case round.frames == 0:
		return unknown
	case round.lost > 0 && (l.unlikely(round) || l.unlikely(l.sample)), queued.lost > 0 && l.clean(round.frames):
		return l.reduced()
	case l.sample.frames >= sampleFrames:
		l.history.add(l.sample)
		keep := min(1, usualFrames/l.history.frames)
		l.history, l.sample = tally{l.history.lost * keep, l.history.frames * keep}, tally{}
		l.reductions = 0
	case l.cured():
		l.reductions = 0
	}
	return ordinary
}

// cured needs more than one round without loss, which a small window often has on the lossiest path.
func (l *lossModel) cured() bool {
	return l.sample.lost == 0 && (l.cause.lost == 0 || l.sample.frames*l.cause.lost >= curedLosses*l.cause.frames)
}

func (l *lossModel) unlikely(t tally) bool { return atLeast(t.lost, l.usual()*t.frames) < chance }

func (l *lossModel) reduced() verdict {
	sample := l.sample
	l.cause = sample
	if sample.lost > 0 {
		l.sample = tally{}
	}
	l.reductions++
	switch {
	case l.reductions == 1:
		l.overflows++
		return congested
	case l.reductions <= maxReductions || !l.unlikely(sample):
		return stillCongested
	}
	l.history, l.reductions = sample, 0
	return incurable
}

func (l *lossModel) fade() {
	l.recent *= restFade
	l.history.lost *= restFade
}

// atLeast is an upper bound on the chance that a Poisson count with some mean reaches n.
func atLeast(n, mean float64) float64 {
	if n <= mean {
		return 1
	}
	factorial, _ := math.Lgamma(n + 1)
	return math.Exp(n*math.Log(mean)-mean-factorial) * (n + 1) / (n + 1 - mean)
}
