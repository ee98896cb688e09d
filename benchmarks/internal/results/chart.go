package results

import (
	"bytes"
	"fmt"
	"html"
)

// The chart's layout, in pixels.
const (
	chartWidth = 640
	margin     = 16
	barLeft    = 120
	barWidth   = 430
	rowHeight  = 24
)

const subjectColour = "#4493e0"

// chart draws a panel for each metric, with a bar from zero to each system's median and a dot for each trial.
func (s *Scenario) chart(subject string) []byte {
	largest := map[Metric]float64{}
	for _, m := range s.Summaries {
		largest[m.Metric] = max(largest[m.Metric], m.Most)
	}

	var body bytes.Buffer
	text := func(x float64, y int, attributes, words string) {
		write(&body, point{x, float64(y + 5)}, attributes, words)
	}
	y := 0 // the middle of the row
	for i, m := range s.Summaries {
		if i == 0 || m.Metric != s.Summaries[i-1].Metric {
			y += rowHeight + 4
			text(margin, y, `font-weight="bold"`, fmt.Sprintf("%s: %s, %s", s.Name, m.Name, m.Unit))
		}
		y += rowHeight
		length := func(value float64) float64 { return barWidth * max(value, 0) / max(largest[m.Metric], 1e-9) }
		colour := "#b8c0c8"
		if m.System == subject {
			colour = subjectColour
		}
		text(barLeft-8, y, `text-anchor="end"`, m.System)
		fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%.1f" height="16" fill="%s"/>`+"\n", barLeft, y-8, length(m.Median), colour)
		for _, value := range m.Values {
			fmt.Fprintf(&body, `<circle cx="%.1f" cy="%d" r="2.5" opacity="0.6"/>`+"\n", barLeft+length(value), y)
		}
		text(barLeft+length(m.Most)+8, y, "", number(m.Median))
	}
	y += rowHeight + 4
	text(margin, y, `font-size="11" fill="#59636e"`, "Bars and numbers are medians; each dot is one trial.")

	return document(chartWidth, y+rowHeight, s.Method, body.Bytes())
}

func document(width, height int, title string, body []byte) []byte {
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>%s</title>
<rect width="100%%" height="100%%" fill="white"/>
%s</svg>
`, width, height, html.EscapeString(title), body)
}
