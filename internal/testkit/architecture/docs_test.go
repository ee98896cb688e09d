package architecture

import (
	"go/ast"
	"go/token"
	"regexp"
	"strings"
	"testing"
)

func TestEveryPackageHasOneComment(t *testing.T) {
	comments := map[string]int{}
	for _, s := range sources(t) {
		count := comments[s.folder]
		if s.Doc != nil && (s.Name.Name == "main" || strings.HasPrefix(s.Doc.Text(), "Package "+s.Name.Name+" ")) {
			count++
		}
		comments[s.folder] = count
	}
	for folder, count := range comments {
		if count != 1 {
			t.Errorf("%s has %d package comments", folder, count)
		}
	}
}

func TestLimitsNameRealConstants(t *testing.T) {
	constants := map[string]bool{}
	for _, s := range sources(t) {
		for _, declaration := range s.Decls {
			if group, ok := declaration.(*ast.GenDecl); ok && group.Tok == token.CONST {
				for _, spec := range group.Specs {
					for _, name := range spec.(*ast.ValueSpec).Names {
						constants[s.Name.Name+"."+name.Name] = true
					}
				}
			}
		}
	}
	named := regexp.MustCompile("`([a-z]+\\.\\w+)`").FindAllStringSubmatch(read(t, "docs/limits.md"), -1)
	if len(named) == 0 {
		t.Error("docs/limits.md names no constant")
	}
	for _, match := range named {
		if !constants[match[1]] {
			t.Errorf("docs/limits.md names %s, which does not exist", match[1])
		}
	}
}
