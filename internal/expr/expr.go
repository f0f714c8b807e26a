// Package expr compiles and runs the CEL of effect classes. Unlike stock CEL,
// arithmetic is exact, integers and decimals mix, and a numeric string becomes
// a number where it is used as one.
package expr

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/ext"
)

const (
	// MaxSourceBytes bounds an expression's text.
	MaxSourceBytes = 4096
	// MaxIDBytes bounds the result of Text.
	MaxIDBytes = 256
	// costLimit allows a few operations on every value of the largest document.
	costLimit = 500_000
)

// ErrAbsent says that an expression read a field that the request lacks, or a null.
var ErrAbsent = errors.New("is absent")

var environment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(append(functions(),
		cel.Variable("args", cel.DynType),
		cel.Variable("params", cel.DynType),
		cel.Variable("query", cel.DynType),
		cel.Variable("headers", cel.DynType),
		cel.Variable("response", cel.DynType),
		ext.Strings(),
		cel.ParserExpressionSizeLimit(MaxSourceBytes),
		cel.ASTValidators(cel.ValidateRegexLiterals()),
	)...)
})

// Expr is a compiled expression. It is safe for concurrent use.
type Expr struct {
	Source  string
	program cel.Program
	uses
}

// uses is what an expression reads from a request.
type uses struct {
	ReadsArgs, ReadsQuery, ReadsRequest, ReadsResponse bool
	// Params lists the path parameters that it names.
	Params []string
}

// CompileCondition compiles an expression for Holds.
func CompileCondition(source string) (*Expr, error) {
	return compile(source, "true or false", types.BoolKind)
}

// CompileNumber compiles an expression for Number.
func CompileNumber(source string) (*Expr, error) {
	return compile(source, "a number", types.IntKind, types.UintKind, types.DoubleKind, types.StringKind)
}

// CompileText compiles an expression for Text.
func CompileText(source string) (*Expr, error) {
	return compile(source, "text", types.StringKind, types.IntKind)
}

func compile(source, want string, kinds ...types.Kind) (*Expr, error) {
	env, err := environment()
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(source)
	if issues.Err() != nil {
		return nil, firstIssue(issues)
	}
	e := &Expr{Source: source, uses: rewrite(parsed.NativeRep())}
	checked, issues := env.Check(parsed)
	if issues.Err() != nil {
		return nil, firstIssue(issues)
	}
	if got := checked.OutputType(); got.Kind() != types.DynKind && !slices.Contains(kinds, got.Kind()) {
		return nil, fmt.Errorf("must give %s, but gives a %s", want, got)
	}
	e.program, err = env.Program(checked, cel.CostLimit(costLimit), cel.CostTracking(costs{}))
	return e, err
}

func firstIssue(issues *cel.Issues) error {
	issue := issues.Errors()[0]
	message, undeclared := strings.CutSuffix(issue.Message, " (in container '')")
	if undeclared {
		message += "; the variables are args, params, query and headers, and text needs quotes"
	}
	return fmt.Errorf("does not compile at column %d: %s", issue.Location.Column()+1, message)
}

// Holds evaluates a condition.
func (e *Expr) Holds(in *Input) (bool, error) {
	v, _, err := e.program.Eval(activation{in})
	if err != nil {
		return false, err
	}
	b, ok := toBool(v)
	if !ok {
		return false, fmt.Errorf("%s is not true or false", describe(v))
	}
	return b, nil
}

// Number evaluates a value.
func (e *Expr) Number(in *Input) (*big.Rat, error) {
	v, _, err := e.program.Eval(activation{in})
	if err != nil {
		return nil, err
	}
	return toRat(v)
}

// Text evaluates an id, which a tool may give as a number.
func (e *Expr) Text(in *Input) (string, error) {
	v, _, err := e.program.Eval(activation{in})
	if err != nil {
		return "", err
	}
	text, ok := Text(v)
	if !ok {
		text, _ = NumberText(v)
	}
	if text == "" || len(text) > MaxIDBytes || !utf8.ValidString(text) {
		return "", fmt.Errorf("%s is not an id of up to %d bytes", describe(v), MaxIDBytes)
	}
	return text, nil
}

// Value is a part of a request: an *Object, a list, a string, a number, a bool or null.
type Value = ref.Val

// Input is a request as expressions see it.
type Input struct {
	Args                             Value
	Params, Query, Headers, Response *Object
}

type activation struct{ *Input }

func (a activation) Parent() cel.Activation { return nil }

func (a activation) ResolveName(name string) (any, bool) {
	switch name {
	case "args":
		return a.Args, a.Args != nil
	case "params":
		return a.Params, a.Params != nil
	case "query":
		return a.Query, a.Query != nil
	case "headers":
		return a.Headers, a.Headers != nil
	case "response":
		return a.Response, a.Response != nil
	}
	return nil, false
}
