package architecture

import (
	"go/ast"
	"slices"
	"strings"
	"testing"
)

// stateMachines take the time and their randomness as arguments, and return their effects.
var stateMachines = []string{
	"overlay", "internal/dataplane/multipath", "internal/dataplane/congestion", "internal/testkit/weather", "transport/internal/probe", "transport/internal/dial",
}

// pureImports is all that overlay may take from outside this module.
var pureImports = []string{
	"bytes", "cmp", "container", "encoding/binary", "errors", "fmt", "hash/fnv", "iter", "maps",
	"math", "slices", "sort", "strconv", "strings", "time", "unicode", "unique",
}

// impure lists the parts of those packages that reach beyond their arguments.
var impure = map[string][]string{
	"time": {"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"},
	"fmt":  {"Print", "Printf", "Println", "Scan", "Scanf", "Scanln"},
}

func TestOverlayDoesNoIO(t *testing.T) {
	for _, s := range sources(t) {
		for _, imported := range s.imports() {
			if within(s.folder, "overlay") && !strings.HasPrefix(imported, module) && !within(imported, pureImports...) {
				t.Errorf("%s imports %s: if that does no I/O, add it to pureImports", s.path, imported)
			}
		}
	}
}

func TestStateMachinesHaveNoGoroutineClockOrGlobalRandomness(t *testing.T) {
	for _, s := range sources(t) {
		if !within(s.folder, stateMachines...) {
			continue
		}
		for node := range ast.Preorder(s.File) {
			switch node := node.(type) {
			case *ast.GoStmt:
				t.Errorf("%s starts a goroutine", s.path)
			case *ast.SelectorExpr:
				if from, ok := node.X.(*ast.Ident); ok && isImpure(from.Name, node.Sel.Name) {
					t.Errorf("%s uses %s.%s", s.path, from.Name, node.Sel.Name)
				}
			}
		}
	}
}

func isImpure(from, name string) bool {
	if from == "rand" {
		return name != "Rand" && !strings.HasPrefix(name, "New")
	}
	return slices.Contains(impure[from], name)
}
