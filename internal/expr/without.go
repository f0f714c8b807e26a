package expr

import "slices"

// Without returns a copy of a JSON object that lacks the fields of exactly these names.
func (o *Object) Without(names ...string) *Object {
	rest := o.reader.NewObject()
	for _, f := range o.fields {
		if !slices.Contains(names, f.name) {
			rest.set(f.name, f.value)
		}
	}
	return rest
}
