// Package display writes what a node reports as text for people.
package display

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
)

// JSON writes a report for scripts.
func JSON[T any](w io.Writer, report T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

// OneLine makes a text safe for a terminal, whoever wrote it.
func OneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
}

// page gathers lines and tables. A line ends the table before it.
type page struct{ text bytes.Buffer }

func (p *page) line(text string) { p.text.WriteString(OneLine(text) + "\n") }

func (p *page) row(cells ...string) {
	for _, cell := range cells {
		p.text.WriteString(OneLine(cell) + "\t")
	}
	p.text.WriteByte('\n')
}

func (p *page) writeTo(w io.Writer) error {
	var aligned, trimmed bytes.Buffer
	columns := tabwriter.NewWriter(&aligned, 0, 0, 3, ' ', 0)
	if _, err := p.text.WriteTo(columns); err != nil {
		return err
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	for line := range strings.Lines(aligned.String()) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	_, err := trimmed.WriteTo(w)
	return err
}

const unknown = "-"

func roundTrip(milliseconds float64) string {
	switch {
	case milliseconds <= 0:
		return unknown
	case milliseconds < 1:
		return fmt.Sprintf("%.2f ms", milliseconds)
	case milliseconds < 100:
		return fmt.Sprintf("%.1f ms", milliseconds)
	default:
		return fmt.Sprintf("%.0f ms", milliseconds)
	}
}

func percent(fraction float64) string {
	if fraction >= 0.0005 && fraction < 0.1 {
		return fmt.Sprintf("%.1f%%", 100*fraction)
	}
	return fmt.Sprintf("%.0f%%", 100*fraction)
}

// rate formats a rate in bit/s.
func rate(bits float64) string {
	switch {
	case bits < 1e3:
		return unknown
	case bits < 1e6:
		return fmt.Sprintf("%.0f kbit/s", bits/1e3)
	case bits < 1e9:
		return fmt.Sprintf("%.1f Mbit/s", bits/1e6)
	default:
		return fmt.Sprintf("%.2f Gbit/s", bits/1e9)
	}
}

// words is a list of short remarks.
type words []string

func (w *words) addIf(condition bool, word string) {
	if condition {
		*w = append(*w, word)
	}
}

func (w words) String() string { return strings.Join(w, ", ") }
