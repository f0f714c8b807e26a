// Command ifcheck lists the if and switch statements that hide a side effect in their headers.
// A header may declare variables for its condition, or set err. Anything else needs a line of its own.
// It reads the names of Go files from standard input.
package main

import (
	"bufio"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
)

func main() {
	files := token.NewFileSet()
	status := 0
	for paths := bufio.NewScanner(os.Stdin); paths.Scan(); {
		file, err := parser.ParseFile(files, paths.Text(), nil, parser.ParseComments)
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(2)
		}
		for _, statement := range hiddenStatements(file) {
			fmt.Printf("%s: give this statement a line of its own\n", files.Position(statement.Pos()))
			status = 1
		}
	}
	os.Exit(status)
}

func hiddenStatements(file *ast.File) (hidden []ast.Stmt) {
	if ast.IsGenerated(file) {
		return nil
	}
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch node := node.(type) {
		case *ast.IfStmt:
			header = node.Init
		case *ast.SwitchStmt:
			header = node.Init
		}
		if header != nil && !onlyDeclares(header) {
			hidden = append(hidden, header)
		}
	}
	return hidden
}

func onlyDeclares(header ast.Stmt) bool {
	assignment, isAssignment := header.(*ast.AssignStmt)
	if !isAssignment {
		return false
	}
	if assignment.Tok == token.DEFINE {
		return true
	}
	for _, target := range assignment.Lhs {
		name, isName := target.(*ast.Ident)
		if !isName || name.Name != "err" && name.Name != "_" {
			return false
		}
	}
	return true
}
