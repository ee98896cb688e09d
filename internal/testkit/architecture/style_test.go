package architecture

import (
	"go/ast"
	"go/token"
	"testing"
)

// A reader who skims conditions would miss the change.
func TestNoFieldIsAssignedInTheHeaderOfAnIfOrSwitch(t *testing.T) {
	for _, s := range sources(t) {
		for node := range ast.Preorder(s.File) {
			var header ast.Stmt
			switch statement := node.(type) {
			case *ast.IfStmt:
				header = statement.Init
			case *ast.SwitchStmt:
				header = statement.Init
			case *ast.TypeSwitchStmt:
				header = statement.Init
			}
			var targets []ast.Expr
			switch init := header.(type) {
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
						t.Errorf("%s assigns to %s in the header of an if or a switch", s.path, field.Sel.Name)
					}
				}
			}
		}
	}
}
