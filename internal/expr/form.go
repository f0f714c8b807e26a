package expr

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
)

// formName is name[key][key], with an optional [] last. Frameworks disagree on
// other brackets, and some trim spaces or stop at a control character.
var formName = regexp.MustCompile(`^[^\[\]\x00-\x20][^\[\]\x00-\x1f]*(\[[^\[\]\x00-\x1f]+\])*(\[\])?$`)

// appended stands for the [] of a name while a form is read. No name can spell it.
const appended = "[]"

// Form reads a URL-encoded body, nesting names with brackets. A field given
// twice is an error. Errors are worded to follow "the body". decode turns
// the form's charset into UTF-8, and may be nil.
func (r *Reader) Form(encoded string, decode func(string) string) (*Object, error) {
	return r.form(encoded, decode, false)
}

// Query is Form, except that a field may repeat as long as nothing reads it.
func (r *Reader) Query(encoded string) (*Object, error) { return r.form(encoded, nil, true) }

func (r *Reader) form(encoded string, decode func(string) string, mayRepeat bool) (*Object, error) {
	if strings.Contains(encoded, ";") {
		return nil, errors.New("has a bare semicolon, which some parsers take for &; write it as %3B")
	}
	root := r.NewObject()
	for pair := range strings.SplitSeq(encoded, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, errName := url.QueryUnescape(rawName)
		value, errValue := url.QueryUnescape(rawValue)
		if decode != nil {
			name, value = decode(name), decode(value)
		}
		if errName != nil || errValue != nil || !utf8.ValidString(value) {
			return nil, fmt.Errorf("has a field, %.40q, that is not URL-encoded UTF-8", rawName)
		}
		if err := root.addField(name, types.String(value), mayRepeat); err != nil {
			return nil, err
		}
	}
	root.makeLists()
	return root, nil
}

func (o *Object) addField(name string, value Value, mayRepeat bool) error {
	if !formName.MatchString(name) || !utf8.ValidString(name) {
		return fmt.Errorf("has a field name, %.40q, that parsers read differently", name)
	}
	keys := strings.Split(strings.ReplaceAll(name, "]", ""), "[")
	for depth := range keys {
		if err := o.reader.count(depth + 1); err != nil {
			return err
		}
	}
	inserted := o.insert(keys, value)
	if !inserted && !mayRepeat {
		return fmt.Errorf("gives the field %.40q twice, or in two shapes", name)
	}
	return nil
}

// insert adds a value under nested keys. If they clash with an earlier name, it marks the field as given twice and reports false.
func (o *Object) insert(keys []string, value Value) bool {
	if keys[0] == "" {
		return o.set(appended+strconv.Itoa(len(o.fields)), value)
	}
	if len(keys) == 1 {
		return o.set(keys[0], value)
	}
	f := o.field(fold(keys[0]))
	if f == nil {
		child := o.reader.NewObject()
		o.set(keys[0], child)
		return child.insert(keys[1:], value)
	}
	// The earlier name must have made the same shape: a list for name[], and an object for name[key].
	child, isObject := f.value.(*Object)
	sameShape := isObject && !child.isFile && strings.HasPrefix(child.fields[0].name, appended) == (keys[1] == "")
	inserted := false
	if sameShape && f.name == keys[0] {
		inserted = child.insert(keys[1:], value)
	}
	if !inserted {
		f.twice = true
	}
	return inserted
}

// makeLists turns every object beneath o whose names are 0, 1, 2 and so on into a list.
func (o *Object) makeLists() {
	for i := range o.fields {
		child, ok := o.fields[i].value.(*Object)
		if !ok {
			continue
		}
		child.makeLists()
		items := make([]Value, 0, len(child.fields))
		for n := range child.fields {
			if f := child.field(strconv.Itoa(n)); f != nil {
				items = append(items, f.value)
			} else if strings.HasPrefix(child.fields[n].name, appended) {
				items = append(items, child.fields[n].value)
			}
		}
		if len(items) == len(child.fields) {
			o.fields[i].value = newList(items)
		}
	}
}
