package topology

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFilePastTheLimitIsRefused(t *testing.T) {
	path, g := filepath.Join(t.TempDir(), "f"), Sketch("A-B")
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, MaxFileSize+1)); err != nil {
		t.Fatal(err)
	}
	_, graph := Load(path)
	_, demands := LoadDemands(path, g)
	_, events := LoadEvents(path, g)
	for _, err := range []error{graph, demands, events} {
		if !strings.Contains(fmt.Sprint(err), "larger than the limit of 32 MiB") {
			t.Errorf("got %v", err)
		}
	}
}

func TestValuesAtALimitAreTakenAndPastItRefused(t *testing.T) {
	graph := func(text string) error { _, err := Parse("f", []byte(text)); return err }
	delay := func(key string, perSecond int) func(int) error {
		return func(past int) error {
			return graph(fmt.Sprintf("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 "+key+" ] ]", maxDelay*perSecond+past))
		}
	}
	for cause, try := range map[string]func(past int) error{
		"delay_ms": delay("delay_ms %d", 1e3), "delay_us": delay("delay_us %d", 1e6), "rtt_ms": delay("rtt_ms %d", 2e3),
		"at most 10s": delay(`delay "%dms"`, 1e3),
		"capacity_mbps": func(past int) error {
			return graph(fmt.Sprintf("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 capacity_mbps %d ] ]", maxRate/1e6+past))
		},
		"0.1 to 100": func(past int) error { return new(Field).set(fmt.Sprint("speed=", maxSpeed+past)) },
		"keys have defaults": func(past int) error {
			keys := strings.Repeat(`<key id="k"><default>1</default></key>`, maxXMLDefaults+past)
			return graph("<graphml>" + keys + `<graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>`)
		},
		"1h": func(past int) error {
			_, err := ParseEvents("f", fmt.Appendf(nil, "%d fail link A B", int(MaxEventTime.Seconds())+past), Sketch("A-B"))
			return err
		},
		"100000": func(past int) error {
			text := fmt.Sprintf("DEMANDS %d\nlabel src dest bw\n", MaxDemands+past) + strings.Repeat("d 0 1 1\n", MaxDemands+past)
			_, err := ParseDemands("f", []byte(text), must(Load("testdata/triangle.graph")))
			return err
		},
	} {
		if at, past := try(0), try(1); at != nil || !strings.Contains(fmt.Sprint(past), cause) {
			t.Errorf("%s: at the limit: %v; past it: %v", cause, at, past)
		}
	}
}
