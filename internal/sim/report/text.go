package report

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/overlayd/overlayd/internal/ops/display"
	"github.com/overlayd/overlayd/internal/sim/experiment"
)

// WriteText writes the report for a terminal.
func WriteText(w io.Writer, r *experiment.Report) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%s: %s\n", display.OneLine(r.Topology), summary(r))
	all := tables(r)
	for _, p := range routings(r) {
		if p.Flows != nil {
			all = append(all, flowsTable(p))
		}
	}
	for _, t := range all {
		t.writeText(out)
	}
	fmt.Fprintln(out, "\nNotes")
	for _, note := range r.Notes {
		fmt.Fprintln(out, "  -", display.OneLine(note))
	}
	return out.Flush()
}

func flowsTable(p routing) table {
	t := table{Title: "Flows of " + p.name, Header: []string{"from", "to", "share", "delay", "path"}}
	for _, flow := range p.Flows {
		if len(flow.Paths) == 0 {
			t.Rows = append(t.Rows, []string{flow.From, flow.To, "-", "-", "none"})
		}
		for _, path := range flow.Paths {
			t.Rows = append(t.Rows, []string{flow.From, flow.To, percent(path.Share), milliseconds(path.Delay), strings.Join(path.Nodes, " > ")})
		}
	}
	return t
}

func (t table) writeText(w io.Writer) {
	fmt.Fprintf(w, "\n%s\n", t.Title)
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{t.Header}, t.Rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = display.OneLine(cell)
		}
		fmt.Fprintln(columns, "  "+strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	columns.Flush()
}
