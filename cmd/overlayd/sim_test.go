package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/control/protocols"
)

const triangle = "../../internal/base/topology/testdata/triangle"

func runSim(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errOut strings.Builder
	status = run(t.Context(), append([]string{"sim"}, args...), &out, &errOut)
	return status, out.String(), errOut.String()
}

func TestSimPrintsTheFieldsThatScriptsRelyOn(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	args := []string{"--topology", triangle + ".graph", "--demands", triangle + ".demands", "--protocol", "all", "--seed", "7", "--json", "--flows", "--html", page}
	status, stdout, stderr := runSim(t, args...)
	var got struct {
		Nodes, Links int
		Results      []map[string]any
	}
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || status != 0 || got.Nodes != 3 || got.Links != 3 {
		t.Fatalf("status %d, %v: %s%s", status, err, stdout, stderr)
	}
	var names []string
	for _, result := range got.Results {
		names = append(names, result["protocol"].(string))
		for _, field := range []string{"delivery", "converged_s", "loops", "stretch", "control_messages", "control_bytes", "max_utilization"} {
			if _, ok := result[field].(float64); !ok {
				t.Errorf("%s has %s = %v", result["protocol"], field, result[field])
			}
		}
		flow := result["flows"].([]any)[1].(map[string]any)
		path := flow["paths"].([]any)[0].(map[string]any)
		if flow["from"] != "2" || flow["to"] != "0" || path["nodes"].([]any)[0] != "2" || path["share"].(float64) <= 0 {
			t.Errorf("%s has the flow %v", result["protocol"], flow)
		}
	}
	if !slices.Equal(names, protocols.Names()) {
		t.Errorf("results are for %v", names)
	}

	first, err := os.ReadFile(page)
	_, again, _ := runSim(t, args...)
	if second, _ := os.ReadFile(page); err != nil || again != stdout || !slices.Equal(first, second) {
		t.Errorf("the same seed gave other bytes (%v)", err)
	}
}

func TestSimRefusesInOneLine(t *testing.T) {
	for want, args := range map[string][]string{
		"--topology is missing":                   nil,
		"triangle.demands:1: this file holds dem": {"--topology", triangle + ".demands"},
	} {
		status, stdout, stderr := runSim(t, args...)
		if status == 0 || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, want) {
			t.Errorf("status %d, %q, %q; want %q", status, stdout, stderr, want)
		}
	}
}
