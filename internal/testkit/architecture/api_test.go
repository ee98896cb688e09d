package architecture

import (
	"flag"
	"go/ast"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite testdata/api.txt")

// constructor is all that a protocol exports. A new one need not be listed, so that it takes one line of registration.
var constructor = regexp.MustCompile(`^overlay/routing/\w+: func New\(routing\.Config\) \(routing\.Protocol, error\)$`)

// Other modules can come to depend on whatever is exported outside internal, so a change to it must be meant.
func TestPublicAPIIsAsListed(t *testing.T) {
	const golden = "testdata/api.txt"
	var exported []string
	for _, s := range sources(t) {
		if s.Name.Name == "main" || slices.Contains(strings.Split(s.folder, "/"), "internal") {
			continue
		}
		for _, line := range exports(s.File) {
			exported = append(exported, s.folder+": "+line)
		}
	}
	slices.Sort(exported)
	exported = slices.Compact(exported)
	if *update {
		if err := os.WriteFile(golden, []byte(strings.Join(exported, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	listed := strings.FieldsFunc(read(t, "internal/testkit/architecture/"+golden), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range listed {
		if !slices.Contains(exported, line) {
			t.Errorf("gone or changed, which breaks programs that use it: %s", line)
		}
	}
	for _, line := range exported {
		if !slices.Contains(listed, line) && !constructor.MatchString(line) {
			t.Errorf("new; unexport it, or promise it with -update: %s", line)
		}
	}
}

// exports describes each exported name of a file in one line.
func exports(file *ast.File) (lines []string) {
	for _, declaration := range file.Decls {
		switch d := declaration.(type) {
		case *ast.FuncDecl:
			receiver := ""
			if d.Recv != nil {
				receiver = types.ExprString(d.Recv.List[0].Type) + "."
			}
			if d.Name.IsExported() && (receiver == "" || ast.IsExported(strings.TrimPrefix(receiver, "*"))) {
				lines = append(lines, "func "+receiver+d.Name.Name+signature(d.Type))
			}
		case *ast.GenDecl:
			for _, spec := range d.Specs {
				switch spec := spec.(type) {
				case *ast.ValueSpec:
					for _, name := range spec.Names {
						if name.IsExported() {
							lines = append(lines, d.Tok.String()+" "+name.Name)
						}
					}
				case *ast.TypeSpec:
					if spec.Name.IsExported() {
						lines = append(lines, describeType("type "+spec.Name.Name, spec.Type)...)
					}
				}
			}
		}
	}
	return lines
}

func describeType(name string, definition ast.Expr) []string {
	var members *ast.FieldList
	switch d := definition.(type) {
	case *ast.StructType:
		name, members = name+" struct", d.Fields
	case *ast.InterfaceType:
		name, members = name+" interface", d.Methods
	default:
		return []string{name + " " + types.ExprString(d)}
	}
	lines := []string{name}
	for _, member := range members.List {
		kind := types.ExprString(member.Type)
		if function, ok := member.Type.(*ast.FuncType); ok {
			kind = "func" + signature(function)
		}
		if len(member.Names) == 0 {
			lines = append(lines, name+", embeds "+kind)
		}
		for _, field := range member.Names {
			if field.IsExported() {
				lines = append(lines, name+", "+field.Name+" "+kind)
			}
		}
	}
	return lines
}

// signature leaves out the parameters' names, which callers cannot depend on.
func signature(function *ast.FuncType) string {
	list := func(fields *ast.FieldList) string {
		var kinds []string
		for _, field := range fields.List {
			kinds = append(kinds, slices.Repeat([]string{types.ExprString(field.Type)}, max(len(field.Names), 1))...)
		}
		return "(" + strings.Join(kinds, ", ") + ")"
	}
	if function.Results == nil {
		return list(function.Params)
	}
	return list(function.Params) + " " + list(function.Results)
}
