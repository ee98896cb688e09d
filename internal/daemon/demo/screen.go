package demo

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	barWidth  = 20
	lineWidth = 79
)

// Screen is where the demo writes.
type Screen struct {
	Results, Progress io.Writer
	// Live is set when Progress is a terminal, where the bar can be drawn over itself.
	Live bool
}

type bar struct {
	screen Screen
	total  int
	drawn  sample
}

func (b *bar) due() bool {
	if b.screen.Live {
		return time.Since(b.drawn.at) >= time.Second/5
	}
	return time.Since(b.drawn.at) >= time.Second
}

func (b *bar) draw(now sample) {
	line := fmt.Sprintf("  [%-*s] %3d%%  %s", barWidth, strings.Repeat("#", barWidth*now.bytes/b.total), 100*now.bytes/b.total, now.ratesSince(b.drawn))
	b.drawn = now
	if b.screen.Live {
		fmt.Fprintf(b.screen.Progress, "\r%-*s", lineWidth, line)
	} else {
		fmt.Fprintln(b.screen.Progress, line)
	}
}

// clear makes way for a line of results.
func (b *bar) clear() {
	if b.screen.Live {
		fmt.Fprintf(b.screen.Progress, "\r%*s\r", lineWidth, "")
	}
}
