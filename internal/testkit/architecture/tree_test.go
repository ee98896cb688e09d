package architecture

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/overlayd/overlayd/"

// tree is the repository. Every path in these tests starts at its top.
var tree = os.DirFS("../../..")

// source is a Go file that is not a test.
type source struct {
	*ast.File
	path, folder string
}

// find lists the files whose names match a pattern, other than test data and build output.
func find(t *testing.T, pattern string) (paths []string) {
	t.Helper()
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (within(name, "bin", "dist") || entry.Name() == "testdata" || name != "." && entry.Name()[0] == '.'):
			return fs.SkipDir
		}
		matched, err := path.Match(pattern, entry.Name())
		if matched {
			paths = append(paths, name)
		}
		return err
	})
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %d files named %s: %v", len(paths), pattern, err)
	}
	return paths
}

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(tree, name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// parsed lets the tests share one reading of each file.
var parsed sync.Map

func sources(t *testing.T) (all []source) {
	t.Helper()
	for _, name := range find(t, "*.go") {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, ok := parsed.Load(name)
		if !ok {
			var err error
			if file, err = parser.ParseFile(token.NewFileSet(), name, read(t, name), parser.ParseComments|parser.SkipObjectResolution); err != nil {
				t.Fatal(err)
			}
			parsed.Store(name, file)
		}
		all = append(all, source{file.(*ast.File), name, path.Dir(name)})
	}
	return all
}

func (s source) imports() (paths []string) {
	for _, spec := range s.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		paths = append(paths, imported)
	}
	return paths
}

// within reports whether a path is one of the folders, or lies below one.
func within(name string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(name+"/", folder+"/") })
}
