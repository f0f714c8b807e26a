package main

import (
	"go/parser"
	"go/token"
	"testing"
)

func TestOnlyHeadersWithSideEffectsAreListed(t *testing.T) {
	for statement, want := range map[string]int{
		"if x := f(); x {}":              0,
		"if _, err = f(); err != nil {}": 0,
		"if mu.Unlock(); due {}":         1,
		"if s.n = f(); s.n > 0 {}":       1,
		"if n, err = f(); err != nil {}": 1,
		"switch n++; n {}":               1,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() { "+statement+" }", 0)
		if err != nil {
			t.Fatal(err)
		}
		if got := len(hiddenStatements(file)); got != want {
			t.Errorf("%s: listed %d, want %d", statement, got, want)
		}
	}
}
