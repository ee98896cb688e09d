package architecture

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// layer says what a folder's packages may import from this module.
type layer struct {
	folder      string
	may, except []string
}

// layers is searched in order, and the first that holds a package counts.
var layers = []layer{
	{folder: "cmd", may: []string{"actors", "internal", "transport", "overlay"}},
	{folder: "internal/daemon", may: []string{"actors", "internal", "transport", "overlay"}},
	{folder: "internal/demo", may: []string{"actors", "internal", "transport", "overlay"}},
	{folder: "actors", may: []string{"internal", "transport", "overlay"}, except: []string{"internal/sim", "internal/memnet"}},
	{folder: "internal/underlay", may: []string{"internal/rtnetlink", "overlay"}, except: []string{"overlay/routing"}},
	{folder: "internal/replay"},
	{folder: "internal/rtnetlink"},
	{folder: "internal/weather"},
	{folder: "internal/congestion"},
	{folder: "internal/clock"},
	{folder: "internal", may: []string{"internal", "transport", "overlay"}, except: []string{"internal/daemon", "internal/demo"}},
	{folder: "transport", may: []string{"transport", "internal/underlay", "internal/replay", "internal/clock", "overlay"}, except: []string{"overlay/routing"}},
	{folder: "overlay", may: []string{"overlay"}},

	// These drive the simulator.
	{folder: "benchmarks/cmd/balance", may: []string{"benchmarks", "internal", "overlay"}},
	{folder: "benchmarks/internal/balance", may: []string{"benchmarks", "internal", "overlay"}},

	// These see the product as its users do.
	{folder: "examples", may: []string{"actors"}},
	{folder: "benchmarks", may: []string{"benchmarks", "internal/weather"}},
	{folder: "deploy"},
}

func TestImportsRunOneWay(t *testing.T) {
	for _, s := range sources(t) {
		i := slices.IndexFunc(layers, func(l layer) bool { return within(s.folder, l.folder) })
		if i < 0 {
			t.Errorf("%s is in no layer: give its folder one, here and in docs/architecture.md", s.path)
			continue
		}
		for _, imported := range s.imports() {
			if ours, ok := strings.CutPrefix(imported, module); ok && (!within(ours, layers[i].may...) || within(ours, layers[i].except...)) {
				t.Errorf("%s imports %s, which %s may not", s.path, ours, layers[i].folder)
			}
		}
	}
}

// So a protocol needs one line of registration, and nothing else knows it by name.
func TestOnlyTheRegistryImportsAProtocol(t *testing.T) {
	for _, s := range sources(t) {
		for _, imported := range s.imports() {
			name, ok := strings.CutPrefix(imported, module+"overlay/routing/")
			if ok && !within(name, "internal") && s.folder != "internal/protocols" {
				t.Errorf("%s imports %s: ask internal/protocols for it", s.path, name)
			}
		}
	}
}

// Each of these has traps, which one package deals with for the whole product.
func TestLibrariesStayBehindTheirPackages(t *testing.T) {
	for library, owner := range map[string]string{
		"github.com/asynkron/protoactor-go": "internal/supervise",
		"github.com/hashicorp/memberlist":   "internal/membership",
		"github.com/quic-go/quic-go":        "transport",
	} {
		for _, s := range sources(t) {
			if !within(s.folder, owner, "benchmarks") && slices.ContainsFunc(s.imports(), func(imported string) bool { return within(imported, library) }) {
				t.Errorf("%s imports %s, which only %s may", s.path, library, owner)
			}
		}
	}
}

// A replace line would break "go install", and would not reach a program that embeds a node.
func TestNoModuleIsReplaced(t *testing.T) {
	replace := regexp.MustCompile(`(?m)^\s*replace\b`)
	for _, name := range find(t, "go.mod") {
		if replace.MatchString(read(t, name)) {
			t.Errorf("%s has a replace line", name)
		}
	}
}
