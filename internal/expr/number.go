package expr

import (
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"regexp"
	"strconv"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
)

// Bounds that keep one operation cheap, whatever the request holds.
const (
	maxNumberBytes = 100
	maxNumberBits  = 2048
)

// numeric is JSON's number. It has no leading zeros, which some parsers read as octal.
var numeric = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?0*[0-9]{1,3})?$`)

// number is an exact number that is not a types.Int. One from a request stays
// text until it is used, so that an absurd one in an unpriced field does no harm.
type number struct {
	text string
	rat  *big.Rat
}

func numberFromText(text string) ref.Val {
	if i, err := strconv.ParseInt(text, 10, 64); err == nil {
		return types.Int(i)
	}
	return &number{text: text}
}

func numberFromRat(r *big.Rat) ref.Val {
	switch {
	case r.IsInt() && r.Num().IsInt64():
		return types.Int(r.Num().Int64())
	case tooLong(r):
		return types.WrapErr(errors.New("the arithmetic needs too many digits"))
	}
	return &number{rat: r}
}

func tooLong(r *big.Rat) bool { return r.Num().BitLen()+r.Denom().BitLen() > maxNumberBits }

func isNumber(v ref.Val) bool {
	switch v.(type) {
	case *number, types.Int, types.Uint, types.Double:
		return true
	}
	return false
}

// toRat uses v as a number. The caller must not change the result.
func toRat(v ref.Val) (*big.Rat, error) {
	switch v := v.(type) {
	case types.Int:
		return new(big.Rat).SetInt64(int64(v)), nil
	case types.Uint:
		return new(big.Rat).SetUint64(uint64(v)), nil
	case types.Double:
		// The shortest form is the decimal that the class's author wrote.
		return parseRat(strconv.FormatFloat(float64(v), 'g', -1, 64))
	case types.String:
		return parseRat(string(v))
	case *number:
		if v.rat != nil {
			return v.rat, nil
		}
		return parseRat(v.text)
	case types.Null:
		return nil, fmt.Errorf("a number %w (null)", ErrAbsent)
	}
	return nil, fmt.Errorf("%s is not a number", describe(v))
}

func parseRat(text string) (*big.Rat, error) {
	if len(text) <= maxNumberBytes && numeric.MatchString(text) {
		if r, ok := new(big.Rat).SetString(text); ok && !tooLong(r) {
			return r, nil
		}
	}
	return nil, fmt.Errorf("%.40q is not a usable number", text)
}

// toBool uses v as a bool. Forms can only spell one as text.
func toBool(v ref.Val) (b, ok bool) {
	switch v := v.(type) {
	case types.Bool:
		return bool(v), true
	case types.String:
		return v == "true", v == "true" || v == "false"
	}
	return false, false
}

func describe(v ref.Val) string {
	if s, ok := v.(types.String); ok {
		return fmt.Sprintf("%.40q", string(s))
	}
	return "a " + v.Type().TypeName()
}

func (n *number) String() string {
	if n.rat == nil {
		return n.text
	}
	digits, finite := n.rat.FloatPrec()
	if !finite {
		digits = 18
	}
	return n.rat.FloatString(digits)
}

func (n *number) Type() ref.Type { return types.DoubleType }
func (n *number) Value() any     { return n }

func (n *number) Equal(other ref.Val) ref.Val { return equal(n, other) }

func (n *number) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("a number cannot become a %s", to)
}

func (n *number) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return types.DoubleType
	}
	return types.NewErr("a number cannot become a %s", to.TypeName())
}
