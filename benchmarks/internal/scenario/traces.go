//go:build linux

package scenario

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

// Traces holds recordings of cellular links, by name.
type Traces map[string]recording

type recording struct{ down, up *weather.Trace }

// ReadTraces reads the files NAME.down and NAME.up in a folder, for each trace that the scenarios need.
func ReadTraces(folder string, scenarios []Scenario) (Traces, error) {
	traces := Traces{}
	for _, s := range scenarios {
		for _, name := range s.Traces {
			down, err := readTrace(filepath.Join(folder, name+".down"))
			if err != nil {
				return nil, err
			}
			up, err := readTrace(filepath.Join(folder, name+".up"))
			if err != nil {
				return nil, err
			}
			traces[name] = recording{down, up}
		}
	}
	return traces, nil
}

func readTrace(path string) (*weather.Trace, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	trace, err := weather.ParseTrace(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return trace, nil
}
