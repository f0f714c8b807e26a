package expr

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
)

// Native is v as encoding/json would decode it with UseNumber. A field that an
// expression would doubt raises the same doubt.
func Native(v Value) (any, error) {
	if o, ok := v.(*Object); ok {
		fields := make(map[string]any, len(o.fields))
		for _, f := range o.fields {
			var err error
			if fields[f.name], err = Native(o.Field(f.name)); err != nil {
				return nil, err
			}
		}
		return fields, nil
	}
	if items, ok := Items(v); ok {
		list := make([]any, len(items))
		for i, item := range items {
			var err error
			if list[i], err = Native(item); err != nil {
				return nil, err
			}
		}
		return list, nil
	}
	if text, ok := NumberText(v); ok {
		_, err := toRat(v)
		return json.Number(text), err
	}
	if v == types.NullValue {
		return nil, nil
	}
	return v.Value(), nil
}

// WriteCanonical writes the same bytes for documents that differ only in the
// order of their fields, white space or escapes. It reports false if a repeated
// field has lost a value.
func WriteCanonical(w io.Writer, v Value) (whole bool) {
	whole = true
	if o, ok := v.(*Object); ok {
		_, _ = fmt.Fprintf(w, "{%d", len(o.fields))
		for _, f := range slices.SortedFunc(slices.Values(o.fields), func(a, b field) int { return strings.Compare(a.name, b.name) }) {
			_, _ = fmt.Fprintf(w, "%q", f.name)
			whole = WriteCanonical(w, f.value) && !f.twice && whole
		}
	} else if items, ok := Items(v); ok {
		_, _ = fmt.Fprintf(w, "[%d", len(items))
		for _, item := range items {
			whole = WriteCanonical(w, item) && whole
		}
	} else if text, ok := Text(v); ok {
		_, _ = fmt.Fprintf(w, "%q", text)
	} else {
		_, _ = fmt.Fprint(w, " ", toString(v), ";")
	}
	return whole
}
