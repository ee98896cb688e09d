package results

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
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

// The layout of the chart of rate against delay, in pixels.
const (
	panelColumns            = 4
	panelWidth, panelHeight = 270, 200
	plotLeft, plotTop       = 44, 30
	plotWidth, plotHeight   = 206, 140
	headingHeight           = 52
	labelHeight             = 12
)

// palette colours the systems in the order that they appear, after the subject.
var palette = []string{subjectColour, "#59636e", "#bc4c00", "#1a7f37", "#8250df"}

// A panel is one scenario's systems, by rate and by the delay of a ping beside it.
type panel struct {
	name   string
	clouds []cloud
}

// A cloud is one system's trials.
type cloud struct {
	system, colour string
	median         point
	trials         []point
}

type point struct{ x, y float64 }

func (r *Report) panels() []panel {
	var panels []panel
	systems := []string{r.Subject}
	for _, s := range r.Scenarios {
		p := panel{name: s.Name}
		for _, m := range s.Summaries {
			if m.Metric == LoadedPing {
				systems = appendNew(systems, m.System)
				p.clouds = append(p.clouds, s.cloud(m, palette[slices.Index(systems, m.System)%len(palette)]))
			}
		}
		if len(p.clouds) > 0 {
			panels = append(panels, p)
		}
	}
	return panels
}

func (s *Scenario) cloud(ping Summary, colour string) cloud {
	c := cloud{system: ping.System, colour: colour, median: point{ping.Median, s.summarise(Rate, ping.System, "").Median}}
	for _, t := range s.Trials {
		if delay, ok := t.value(LoadedPing); ok && t.System == c.system {
			rate, _ := t.value(Rate)
			c.trials = append(c.trials, point{delay, rate})
		}
	}
	return c
}

// scatter draws the panels in rows.
func scatter(panels []panel) []byte {
	const title = "Rate in Mbit/s (up) against a ping's 95th percentile in ms (across)"
	var body bytes.Buffer
	write(&body, point{margin, 22}, `font-weight="bold"`, title)
	write(&body, point{margin, 40}, `font-size="11" fill="#59636e"`, "Top left is best. Rings are medians; each dot is one trial.")
	for i, p := range panels {
		fmt.Fprintf(&body, `<g transform="translate(%d %d)" font-size="11">`+"\n",
			i%panelColumns*panelWidth+plotLeft, headingHeight+i/panelColumns*panelHeight+plotTop)
		p.draw(&body)
		body.WriteString("</g>\n")
	}
	rows := (len(panels) + panelColumns - 1) / panelColumns
	return document(max(min(len(panels), panelColumns), 2)*panelWidth, headingHeight+rows*panelHeight, title, body.Bytes())
}

// draw has the top left of the plot at the origin.
func (p panel) draw(body *bytes.Buffer) {
	limit := p.limit()
	place := func(at point) point { return point{plotWidth * at.x / limit.x, plotHeight * (1 - at.y/limit.y)} }
	write(body, point{0, -10}, `font-size="13" font-weight="bold"`, p.name)
	drawAxes(body, limit)

	// Labels go from the top down, each below the last, as systems often score alike.
	slices.SortStableFunc(p.clouds, func(a, b cloud) int { return cmp.Compare(b.median.y, a.median.y) })
	labelY := 0.0
	for _, c := range p.clouds {
		for _, trial := range c.trials {
			at := place(trial)
			fmt.Fprintf(body, `<circle cx="%.1f" cy="%.1f" r="2" fill="%s" opacity="0.6"/>`+"\n", at.x, at.y, c.colour)
		}
		at := place(c.median)
		fmt.Fprintf(body, `<circle cx="%.1f" cy="%.1f" r="5" fill="none" stroke="%s" stroke-width="1.5"/>`+"\n", at.x, at.y, c.colour)
		labelY = max(at.y+4, labelY+labelHeight)
		if at.x < plotWidth/2 {
			write(body, point{at.x + 9, labelY}, `fill="`+c.colour+`"`, c.system)
		} else {
			write(body, point{at.x - 9, labelY}, `text-anchor="end" fill="`+c.colour+`"`, c.system)
		}
	}
}

// limit is the top right of the plot. Both axes start at zero, so that distances show ratios.
func (p panel) limit() point {
	var most point
	for _, c := range p.clouds {
		for _, trial := range c.trials {
			most = point{max(most.x, trial.x), max(most.y, trial.y)}
		}
	}
	return point{roundAbove(most.x), roundAbove(most.y)}
}

// roundAbove returns a number a little above value, which is round and has a round half.
func roundAbove(value float64) float64 {
	value = cmp.Or(1.05*value, 1)
	step := math.Pow(10, math.Floor(math.Log10(value)))
	if value < 3*step {
		step /= 5
	}
	return step * math.Ceil(value/step)
}

func drawAxes(body *bytes.Buffer, limit point) {
	for _, share := range []float64{0, 0.5, 1} {
		x, y := share*plotWidth, (1-share)*plotHeight
		fmt.Fprintf(body, `<path d="M%g 0V%d M0 %gH%d" fill="none" stroke="#d8dee4"/>`+"\n", x, plotHeight, y, plotWidth)
		write(body, point{x, plotHeight + 14}, `text-anchor="middle"`, fmt.Sprintf("%.6g", share*limit.x))
		write(body, point{-5, y + 4}, `text-anchor="end"`, fmt.Sprintf("%.6g", share*limit.y))
	}
}

func write(body *bytes.Buffer, at point, attributes, words string) {
	fmt.Fprintf(body, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", at.x, at.y, attributes, html.EscapeString(words))
}
