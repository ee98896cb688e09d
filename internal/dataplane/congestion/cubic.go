package congestion

import "math"

// The constants of CUBIC (RFC 9438).
const (
	cubicBeta = 0.7
	cubicC    = 0.4
)

const (
	// gentleBeta is the least reduction, for a buffer so small that CUBIC's would leave the link idle.
	gentleBeta = 0.9
	// sameWindow is how much sooner than the last an overflow may come by chance.
	sameWindow = 0.95
	// provisionalGrowth is a round's growth in a ceiling that was met in Startup.
	provisionalGrowth = 1.25
)

// cubic is a ceiling on the window, which moves as CUBIC's window does. The zero value is none.
type cubic struct {
	size float64
	// cut is when it was last reduced, to bottom. It levels off at plateau.
	cut             Time
	bottom, plateau float64
	// overflowed is the window at the last congestion, of which beta was kept.
	overflowed, beta float64
	// provisional is set after a loss in Startup, which a burst or somebody else's queue may cause long before we have our share.
	provisional bool
}

func (c *cubic) limit(window float64) float64 {
	if c.size == 0 {
		return window
	}
	return min(window, c.size)
}

func (c *cubic) binds(window float64) bool { return c.size > 0 && window >= c.size }

// reduce answers congestion. It keeps the share of the window that was not in a queue,
// within CUBIC's bounds. If the congestion came sooner than the last, somebody else
// has taken room, and is left more: CUBIC's fast convergence.
func (c *cubic) reduce(now Time, window, unqueued float64) {
	beta, plateau := min(max(unqueued, cubicBeta), gentleBeta), window
	if window < sameWindow*c.overflowed && !c.provisional {
		beta, plateau = cubicBeta, window*(1+cubicBeta)/2
	}
	c.set(now, beta*window, plateau)
	c.overflowed, c.beta = window, beta
}

// reduceBelow follows a reduction that was not enough, and goes under what got through.
func (c *cubic) reduceBelow(now Time, delivered float64) {
	c.set(now, gentleBeta*delivered, delivered)
	c.overflowed = delivered
}

func (c *cubic) set(now Time, size, plateau float64) {
	c.size = max(size, minFrames*FrameBytes)
	c.cut, c.bottom, c.plateau = now, c.size, max(plateau, c.size)
}

// grow follows a round. Coupled paths grow more slowly, so that together they take about one flow's share.
func (c *cubic) grow(now Time, coupled int) {
	if c.provisional {
		c.size *= provisionalGrowth
		return
	}
	n := float64(max(1, coupled))
	scale := cubicC * FrameBytes / (n * n)
	past := (now - c.cut).Seconds() - math.Cbrt((c.plateau-c.bottom)/scale)
	curve := c.plateau + scale*past*past*past
	// This many frames in a round are as fair as Reno, after a reduction to beta.
	alpha := 3 * (1 - c.beta) / (1 + c.beta)
	c.size = max(c.size+alpha*FrameBytes/(n*math.Sqrt(n)), min(curve, 1.5*c.size))
}
