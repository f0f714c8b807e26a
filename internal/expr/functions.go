package expr

import (
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// unaries and binaries replace the stock functions of the same names.
var (
	unaries = map[string]func(ref.Val) ref.Val{
		operators.Negate: numberFunc(func(r *big.Rat) *big.Rat { return new(big.Rat).Neg(r) }),
		"double":         numberFunc(func(r *big.Rat) *big.Rat { return r }),
		"int":            numberFunc(truncate),
		"uint":           numberFunc(truncate),
		"string":         toString,
	}
	binaries = map[string]func(a, b ref.Val) ref.Val{
		operators.Add:           add,
		operators.Subtract:      arithmetic((*big.Rat).Sub),
		operators.Multiply:      arithmetic((*big.Rat).Mul),
		operators.Divide:        division((*big.Rat).Quo),
		operators.Modulo:        division(remainder),
		operators.Less:          ordering(func(c int) bool { return c < 0 }),
		operators.LessEquals:    ordering(func(c int) bool { return c <= 0 }),
		operators.Greater:       ordering(func(c int) bool { return c > 0 }),
		operators.GreaterEquals: ordering(func(c int) bool { return c >= 0 }),
		operators.Equals:        equal,
		operators.NotEquals:     notEqual,
		operators.In:            contains,
		operators.Index:         index,
	}
)

func functions() []cel.EnvOption {
	var options []cel.EnvOption
	unary := func(name string, f func(ref.Val) ref.Val) {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType}, cel.DynType, cel.UnaryBinding(f))))
	}
	binary := func(name string, result *cel.Type, f func(a, b ref.Val) ref.Val) {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.DynType, cel.DynType}, result, cel.BinaryBinding(f))))
	}
	for name, f := range unaries {
		unary(exact(name), f)
	}
	for name, f := range binaries {
		binary(exact(name), resultType(name), f)
	}
	unary("sum", sum)
	unary("floor", numberFunc(floor))
	unary("ceil", numberFunc(ceil))
	binary("min", cel.DynType, arithmetic(pick(-1)))
	binary("max", cel.DynType, arithmetic(pick(+1)))
	return options
}

// resultType lets the checker catch a comparison where a number is wanted.
func resultType(operator string) *cel.Type {
	if strings.ContainsAny(operator, "<>=") || operator == operators.In {
		return cel.BoolType
	}
	return cel.DynType
}

func numberFunc(f func(*big.Rat) *big.Rat) func(ref.Val) ref.Val {
	return func(v ref.Val) ref.Val {
		r, err := toRat(v)
		if err != nil {
			return types.WrapErr(err)
		}
		return numberFromRat(f(r))
	}
}

func truncate(r *big.Rat) *big.Rat { return new(big.Rat).SetInt(new(big.Int).Quo(r.Num(), r.Denom())) }

func floor(r *big.Rat) *big.Rat { return new(big.Rat).SetInt(new(big.Int).Div(r.Num(), r.Denom())) }

func ceil(r *big.Rat) *big.Rat {
	down := floor(new(big.Rat).Neg(r))
	return down.Neg(down)
}

type ratOp func(result, a, b *big.Rat) *big.Rat

func remainder(result, a, b *big.Rat) *big.Rat {
	return result.Sub(a, result.Mul(b, truncate(result.Quo(a, b))))
}

// pick returns the operation that chooses the lesser operand if sign is -1, and the greater if it is +1.
func pick(sign int) ratOp {
	return func(_, a, b *big.Rat) *big.Rat {
		if a.Cmp(b) == sign {
			return a
		}
		return b
	}
}

// toRats uses both operands as numbers. If one is absent and the other malformed, it returns the error of the malformed one,
// because ifAbsent must not excuse that.
func toRats(a, b ref.Val) (x, y *big.Rat, err error) {
	x, errA := toRat(a)
	y, errB := toRat(b)
	if errA == nil || errB != nil && errors.Is(errA, ErrAbsent) {
		return x, y, errB
	}
	return x, y, errA
}

func arithmetic(op ratOp) func(a, b ref.Val) ref.Val {
	return func(a, b ref.Val) ref.Val {
		x, y, err := toRats(a, b)
		if err != nil {
			return types.WrapErr(err)
		}
		return numberFromRat(op(new(big.Rat), x, y))
	}
}

func division(op ratOp) func(a, b ref.Val) ref.Val {
	return func(a, b ref.Val) ref.Val {
		if y, err := toRat(b); err == nil && y.Sign() == 0 {
			return types.NewErr("division by zero")
		}
		return arithmetic(op)(a, b)
	}
}

var addNumbers = arithmetic((*big.Rat).Add)

func add(a, b ref.Val) ref.Val {
	if list, ok := a.(traits.Lister); ok {
		return list.Add(b)
	}
	return addNumbers(a, b)
}

func sum(v ref.Val) ref.Val {
	list, ok := v.(traits.Lister)
	if !ok {
		return types.NewErr("sum needs a list, not %s", describe(v))
	}
	var total ref.Val = types.IntZero
	for it := list.Iterator(); it.HasNext() == types.True && !types.IsError(total); {
		total = addNumbers(total, it.Next())
	}
	return total
}

func toString(v ref.Val) ref.Val {
	if n, ok := v.(*number); ok {
		return types.String(n.String())
	}
	return v.ConvertToType(types.StringType)
}

// ordering returns a comparison operator. It compares two strings as text only if neither is a number.
func ordering(holds func(int) bool) func(a, b ref.Val) ref.Val {
	return func(a, b ref.Val) ref.Val {
		x, y, err := toRats(a, b)
		if err == nil {
			return types.Bool(holds(x.Cmp(y)))
		}
		if comparer, ok := a.(traits.Comparer); ok && x == nil && y == nil {
			if c, ok := comparer.Compare(b).(types.Int); ok {
				return types.Bool(holds(int(c)))
			}
		}
		return types.WrapErr(err)
	}
}

// equal implements ==. It fails on values of different kinds, where false would let a request
// slip past a condition by changing a field's type.
func equal(a, b ref.Val) ref.Val {
	switch {
	case a == types.NullValue || b == types.NullValue:
		return types.Bool(a == types.NullValue && b == types.NullValue)
	case isNumber(a) || isNumber(b):
		x, y, err := toRats(a, b)
		if err != nil {
			return types.WrapErr(err)
		}
		return types.Bool(x.Cmp(y) == 0)
	case a.Type().TypeName() == b.Type().TypeName():
		return a.Equal(b)
	}
	x, okA := toBool(a)
	y, okB := toBool(b)
	if !okA || !okB {
		return types.NewErr("cannot compare %s with %s", describe(a), describe(b))
	}
	return types.Bool(x == y)
}

func notEqual(a, b ref.Val) ref.Val {
	result := equal(a, b)
	if same, ok := result.(types.Bool); ok {
		return !same
	}
	return result
}

func contains(item, container ref.Val) ref.Val {
	switch c := container.(type) {
	case traits.Mapper:
		return c.Contains(item)
	case traits.Lister:
		var result ref.Val = types.False
		for it := c.Iterator(); it.HasNext() == types.True; {
			same := equal(item, it.Next())
			if same == types.True {
				return same
			}
			if types.IsError(same) {
				result = same
			}
		}
		return result
	}
	return types.NewErr("in needs a list or a map, not %s", describe(container))
}

// index implements container[key] and container.key. A field or an item that the request lacks gives ErrAbsent.
func index(container, key ref.Val) ref.Val {
	switch c := container.(type) {
	case *Object:
		if v, found := c.Find(key); found {
			return v
		}
	case traits.Mapper:
		// This map is written in the class, so a missing key is not a field that the request lacks.
		return c.Get(key)
	case traits.Lister:
		if i, ok := key.(types.Int); !ok || i < c.Size().(types.Int) {
			return c.Get(key)
		}
	case types.Null:
		// Every field of null is absent.
	default:
		return types.NewErr("%s has no field %s", describe(container), describe(key))
	}
	return types.WrapErr(fmt.Errorf("the field %.40q %w", fmt.Sprint(key.Value()), ErrAbsent))
}

// costs charges the exact functions for the size of their operands.
type costs struct{}

func (costs) CallCost(function, _ string, args []ref.Val, _ ref.Val) *uint64 {
	if function != "sum" && (!strings.HasPrefix(function, exact("")) || function == exact(operators.Index)) {
		return nil
	}
	cost := uint64(1)
	for _, arg := range args {
		switch arg := arg.(type) {
		case types.String:
			cost += uint64(len(arg)) / 64
		case *number:
			cost += 2
		case traits.Lister:
			cost += uint64(arg.Size().(types.Int))
		}
	}
	return &cost
}
