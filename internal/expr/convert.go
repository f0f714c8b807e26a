package expr

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
)

// Native returns v as encoding/json would decode it with UseNumber. A field that an
// expression would doubt raises the same doubt.
func Native(v Value) (any, error) {
	if o, ok := v.(*Object); ok {
		fields := make(map[string]any, len(o.fields))
		for _, f := range o.fields {
			value, err := Native(o.Field(f.name))
			if err != nil {
				return nil, err
			}
			fields[f.name] = value
		}
		return fields, nil
	}
	if items, ok := Items(v); ok {
		list := make([]any, len(items))
		for i, item := range items {
			value, err := Native(item)
			if err != nil {
				return nil, err
			}
			list[i] = value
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
		sorted := slices.SortedFunc(slices.Values(o.fields), func(a, b field) int { return strings.Compare(a.name, b.name) })
		for _, f := range sorted {
			_, _ = fmt.Fprintf(w, "%q", f.name)
			valueIsWhole := WriteCanonical(w, f.value)
			whole = whole && valueIsWhole && !f.twice
		}
	} else if items, ok := Items(v); ok {
		_, _ = fmt.Fprintf(w, "[%d", len(items))
		for _, item := range items {
			itemIsWhole := WriteCanonical(w, item)
			whole = whole && itemIsWhole
		}
	} else if text, ok := Text(v); ok {
		_, _ = fmt.Fprintf(w, "%q", text)
	} else {
		_, _ = fmt.Fprint(w, " ", toString(v), ";")
	}
	return whole
}
