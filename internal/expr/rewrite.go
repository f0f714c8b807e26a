package expr

import (
	"slices"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
)

// exact names the function that replaces a stock one. Source cannot spell it.
func exact(stock string) string { return "@exact" + stock }

// rewrite points the operators at their exact versions, in place, and turns
// each field selection into an index, which can tell that a field is absent.
func rewrite(tree *ast.AST) uses {
	var found uses
	factory := ast.NewExprFactory()
	nextID := ast.MaxID(tree)
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		switch e.Kind() {
		case ast.IdentKind:
			found.ReadsArgs = found.ReadsArgs || e.AsIdent() == "args"
			found.ReadsQuery = found.ReadsQuery || e.AsIdent() == "query"
			found.ReadsResponse = found.ReadsResponse || e.AsIdent() == "response"
			found.ReadsRequest = found.ReadsRequest || slices.Contains([]string{"args", "params", "query", "headers"}, e.AsIdent())
		case ast.SelectKind:
			sel := e.AsSelect()
			if sel.IsTestOnly() {
				return
			}
			if sel.Operand().AsIdent() == "params" {
				found.Params = append(found.Params, sel.FieldName())
			}
			nextID++
			name := factory.NewLiteral(nextID, types.String(sel.FieldName()))
			e.SetKindCase(factory.NewCall(e.ID(), exact(operators.Index), sel.Operand(), name))
		case ast.CallKind:
			if call := e.AsCall(); isReplaced(call) {
				e.SetKindCase(factory.NewCall(e.ID(), exact(call.FunctionName()), call.Args()...))
			}
		default:
		}
	}))
	return found
}

func isReplaced(call ast.CallExpr) bool {
	name, args := call.FunctionName(), call.Args()
	switch {
	case call.IsMemberFunction():
		return false
	case len(args) == 1:
		return unaries[name] != nil
	case len(args) != 2:
		return false
	case name == operators.Add:
		// The source decides whether + joins. If the request could, "0." + "5000"
		// would price two form fields as a half.
		return !joins(args[0]) && !joins(args[1])
	}
	return binaries[name] != nil
}

// joins says whether e is written as text or a list.
func joins(e ast.Expr) bool {
	switch e.Kind() {
	case ast.LiteralKind:
		return e.AsLiteral().Type() == types.StringType
	case ast.CallKind:
		name := e.AsCall().FunctionName()
		return name == operators.Add || name == exact("string")
	default:
		return e.Kind() == ast.ListKind
	}
}
