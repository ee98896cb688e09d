package display

import (
	"fmt"
	"io"
	"strings"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

// Diagnosis writes each finding, with its causes and advice below it.
func Diagnosis(w io.Writer, d admin.Diagnosis) error {
	var text strings.Builder
	for _, f := range d.Findings {
		fmt.Fprintf(&text, "%-9s%s\n", OneLine(string(f.Level)), OneLine(f.Text))
		for _, cause := range f.Causes {
			fmt.Fprintf(&text, "%9swhy: %s\n", "", OneLine(cause))
		}
		for _, advice := range f.Advice {
			fmt.Fprintf(&text, "%9stry: %s\n", "", OneLine(advice))
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
