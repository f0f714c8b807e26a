package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// Registry is an immutable set of compiled classes.
type Registry struct {
	// Revision is a digest of Sources.
	Revision string
	// Sources and Classes are in order of name.
	Sources []*ledgerv1.Class
	Classes []*Class
}

// NewRegistry compiles classes. It reuses those that are unchanged from previous, which may be nil.
func NewRegistry(sources []*ledgerv1.Class, previous *Registry) *Registry {
	r := &Registry{Sources: slices.Clone(sources)}
	slices.SortFunc(r.Sources, func(a, b *ledgerv1.Class) int { return strings.Compare(a.Name, b.Name) })
	digest := sha256.New()
	for _, source := range r.Sources {
		_, _ = fmt.Fprintf(digest, "%q %q %d %s", source.Name, source.Refused, len(source.SpecJson), source.SpecJson)
		i, found := previous.find(source.Name)
		if found && previous.Sources[i].SpecJson == source.SpecJson && previous.Sources[i].Refused == source.Refused {
			r.Classes = append(r.Classes, previous.Classes[i])
		} else {
			r.Classes = append(r.Classes, decodeClass(source))
		}
	}
	r.Revision = hex.EncodeToString(digest.Sum(nil)[:12])
	return r
}

func (r *Registry) find(name string) (int, bool) {
	if r == nil {
		return 0, false
	}
	return slices.BinarySearchFunc(r.Sources, name, func(c *ledgerv1.Class, name string) int { return strings.Compare(c.Name, name) })
}

// Class returns the class of this name, or nil.
func (r *Registry) Class(name string) *Class {
	if i, ok := r.find(name); ok {
		return r.Classes[i]
	}
	return nil
}

// EncodeClass returns a class in the form in which it is sent to ledgerd. That says so if its signature is not trusted.
func EncodeClass(class *v1alpha1.EffectClass, trusted Keys) (*ledgerv1.Class, error) {
	spec, err := json.Marshal(&class.Spec)
	source := &ledgerv1.Class{Name: class.Name, SpecJson: string(spec)}
	if fault := trusted.Check(class); fault != nil {
		source.Refused = fault.Detail
	}
	return source, err
}
