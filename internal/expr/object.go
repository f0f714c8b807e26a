package expr

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
)

// Reader makes the values of one request, and notices when an expression reads
// one that the tool might see differently. An error could not carry that,
// because || and && swallow errors.
type Reader struct {
	// Doubt is the first such reading. The request must then be refused.
	Doubt  error
	values int
}

// Object is a JSON object, a form, a query or a set of headers.
type Object struct {
	reader *Reader
	fields []field
	byName map[string]int // This indexes fields by folded name, once there are too many to scan.
	// anyCase makes a name's case irrelevant, as in headers.
	anyCase bool
	// isFile marks an uploaded file, whose fields no name can reach.
	isFile bool
	// rival is another place where a tool may look for these fields.
	rival *Object
}

type field struct {
	name, folded string
	value        Value
	twice        bool
}

// NewObject returns an empty object.
func (r *Reader) NewObject() *Object { return &Object{reader: r} }

// Headers returns an object whose names match in any case.
func (r *Reader) Headers(headers map[string][]string) *Object {
	o := &Object{reader: r, anyCase: true}
	for name, values := range headers {
		for _, value := range values {
			o.SetText(strings.ToLower(name), value)
		}
	}
	return o
}

// Rival says that a tool may take each object's fields from the other, as many
// frameworks do with query and body.
func Rival(a, b *Object) { a.rival, b.rival = b, a }

// fold merges the names that a case-insensitive parser would.
func fold(name string) string {
	for i := range len(name) {
		if name[i] >= 0x80 {
			return strings.ToLower(strings.ToUpper(name))
		}
	}
	return strings.ToLower(name)
}

func (o *Object) field(folded string) *field {
	if o.byName != nil {
		if i, ok := o.byName[folded]; ok {
			return &o.fields[i]
		}
		return nil
	}
	for i := range o.fields {
		if o.fields[i].folded == folded {
			return &o.fields[i]
		}
	}
	return nil
}

// set adds a field and reports true, or marks the one of that name as given twice.
func (o *Object) set(name string, value Value) bool {
	folded := fold(name)
	if f := o.field(folded); f != nil {
		f.twice = true
		return false
	}
	o.fields = append(o.fields, field{name: name, folded: folded, value: value})
	if o.byName == nil && len(o.fields) > 16 {
		o.byName = map[string]int{}
	}
	if o.byName != nil {
		for i := len(o.byName); i < len(o.fields); i++ {
			o.byName[o.fields[i].folded] = i
		}
	}
	return true
}

// SetText adds a string.
func (o *Object) SetText(name, text string) { o.set(name, types.String(text)) }

// Set adds a value. A nil one is left out.
func (o *Object) Set(name string, v Value) {
	if v != nil {
		o.set(name, v)
	}
}

// Int is a whole number.
func Int(n int) Value { return types.Int(n) }

// Bool is true or false.
func Bool(b bool) Value { return types.Bool(b) }

// Field returns a field as an expression would read it, or nil.
func (o *Object) Field(name string) Value {
	folded := fold(name)
	f := o.field(folded)
	switch {
	case o.rival != nil && o.rival.field(folded) != nil:
		o.doubt("the field %.40q could come from the query or the body; give it only where the class reads it", name)
	case f == nil:
		// An absent field raises no doubt.
	case f.twice:
		o.doubt("the field %.40q is given more than once", name)
	case f.name != name && !o.anyCase:
		o.doubt("the field %.40q differs from %.40q only by case", f.name, name)
	}
	if f == nil {
		return nil
	}
	return f.value
}

// Peek returns the field of this name in any case, or nil, and raises no doubt.
func (o *Object) Peek(name string) Value {
	if f := o.field(fold(name)); f != nil {
		return f.value
	}
	return nil
}

func (o *Object) doubt(format string, names ...any) {
	if o.reader.Doubt == nil {
		o.reader.Doubt = fmt.Errorf(format, names...)
	}
}

// Text returns v if it is a string.
func Text(v Value) (string, bool) {
	s, ok := v.(types.String)
	return string(s), ok
}

// Items returns v's elements if it is a list.
func Items(v Value) ([]Value, bool) {
	list, ok := v.(traits.Lister)
	if !ok {
		return nil, false
	}
	items, ok := list.Value().([]Value)
	return items, ok
}

// NumberText returns v's digits if it is a number.
func NumberText(v Value) (string, bool) {
	if !isNumber(v) {
		return "", false
	}
	return Text(toString(v))
}

func newList(items []Value) Value { return types.NewRefValList(types.DefaultTypeAdapter, items) }

var _ traits.Mapper = (*Object)(nil)

// Find implements traits.Mapper.
func (o *Object) Find(key ref.Val) (ref.Val, bool) {
	name, ok := Text(key)
	if !ok {
		return types.NewErr("%s is not a field's name", describe(key)), true
	}
	v := o.Field(name)
	return v, v != nil
}

// Contains implements traits.Mapper.
func (o *Object) Contains(key ref.Val) ref.Val {
	v, found := o.Find(key)
	if types.IsError(v) {
		return v
	}
	return types.Bool(found)
}

// Get implements traits.Mapper.
func (o *Object) Get(key ref.Val) ref.Val { return index(o, key) }

// Size implements traits.Mapper.
func (o *Object) Size() ref.Val { return types.Int(len(o.fields)) }

// Iterator implements traits.Mapper.
func (o *Object) Iterator() traits.Iterator {
	names := make([]string, len(o.fields))
	for i, f := range o.fields {
		names[i] = f.name
	}
	return types.NewStringList(types.DefaultTypeAdapter, names).Iterator()
}

// Equal implements ref.Val.
func (o *Object) Equal(other ref.Val) ref.Val {
	m, ok := other.(traits.Mapper)
	if !ok || m.Size() != o.Size() {
		return types.False
	}
	for _, f := range o.fields {
		v, found := m.Find(types.String(f.name))
		if !found {
			return types.False
		}
		if same := equal(o.Field(f.name), v); same != types.True {
			return same
		}
	}
	return types.True
}

// Type implements ref.Val.
func (o *Object) Type() ref.Type { return types.MapType }

// Value implements ref.Val.
func (o *Object) Value() any { return o }

// ConvertToNative implements ref.Val.
func (o *Object) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("an object cannot become a %s", to)
}

// ConvertToType implements ref.Val.
func (o *Object) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return types.MapType
	}
	return types.NewErr("an object cannot become a %s", to.TypeName())
}
