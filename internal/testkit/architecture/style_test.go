package architecture

import (
	"go/ast"
	"go/token"
	"testing"
)

// A reader who skims conditions would miss the change.
func TestNoFieldIsAssignedInTheHeaderOfAnIf(t *testing.T) {
	for _, s := range sources(t) {
		for node := range ast.Preorder(s.File) {
			statement, ok := node.(*ast.IfStmt)
			if !ok {
				continue
			}
			var targets []ast.Expr
			switch init := statement.Init.(type) {
			case *ast.AssignStmt:
				if init.Tok != token.DEFINE {
					targets = init.Lhs
				}
			case *ast.IncDecStmt:
				targets = []ast.Expr{init.X}
			}
			for _, target := range targets {
				for part := range ast.Preorder(target) {
					if field, ok := part.(*ast.SelectorExpr); ok {
						t.Errorf("%s assigns to %s in the header of an if", s.path, field.Sel.Name)
					}
				}
			}
		}
	}
}
