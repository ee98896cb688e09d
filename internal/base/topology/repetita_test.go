package topology

import (
	"strings"
	"testing"
)

func TestAWrongColumnNameIsBlamedOnItsLine(t *testing.T) {
	_, graph := Parse("g", []byte("NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 1\nlabel from to weight bw delay\ne 0 1 1 1 1\n"))
	_, demands := ParseDemands("d", []byte("DEMANDS 1\nlabel source dest bw\nd 1 2 5\n"), Line(2))
	for want, err := range map[string]error{
		`g:6: expected the column names "label src dest weight bw delay"`: graph,
		`d:2: expected the column names "label src dest bw"`:              demands,
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
