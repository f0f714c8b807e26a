package policy

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"
	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// MaxExceptionNames bounds each list of an exception.
	MaxExceptionNames = 256
	maxValidFor       = 90 * 24 * time.Hour
	maxReasonRunes    = 1024
)

// Exception is a compiled ExceptionAllocation.
type Exception struct {
	Spec v1alpha1.ExceptionAllocationSpec
	// Faults, if there are any, keep it from paying.
	Faults   field.ErrorList
	Amounts  []ledger.Charge
	ValidFor time.Duration
	// Units lists every field that names a unit.
	Units []UnitField

	namespace string
}

// DecodeException compiles an exception from the form in which it is sent to ledgerd.
func DecodeException(source *ledgerv1.Exception) *Exception {
	spec, faults := decodeSpec[v1alpha1.ExceptionAllocationSpec](source.SpecJson)
	e := CompileException(source.Namespace, &spec)
	e.Faults = append(faults, e.Faults...)
	return e
}

// CompileException checks an exception on its own. Its budget need not exist yet.
func CompileException(namespace string, spec *v1alpha1.ExceptionAllocationSpec) *Exception {
	var c compiler
	e := &Exception{Spec: *spec, namespace: namespace, ValidFor: c.validFor(specPath.Child("validFor"), spec.ValidFor)}
	e.Spec.Decision = cmp.Or(spec.Decision, v1alpha1.Pending)
	oneOf(&c, specPath.Child("decision"), e.Spec.Decision, v1alpha1.Pending, v1alpha1.Approved, v1alpha1.Rejected, v1alpha1.Revoked)
	c.name(specPath.Child("budget"), spec.Budget)
	e.Amounts = c.quantities(specPath.Child("amounts"), spec.Amounts)
	c.names(specPath.Child("classes"), spec.Classes, false)
	c.names(specPath.Child("serviceAccounts"), spec.ServiceAccounts, true)
	if spec.MaxEffects != nil {
		c.between(specPath.Child("maxEffects"), float64(*spec.MaxEffects), 1, 1e9, "; leave it out for no bound")
	}
	if len([]rune(spec.Reason)) > maxReasonRunes {
		c.add(field.TooLong(specPath.Child("reason"), "", maxReasonRunes))
	}
	e.Faults = c.faults
	e.Units = c.units
	return e
}

func (c *compiler) validFor(at *field.Path, text string) time.Duration {
	span, err := ParseDuration(text)
	if err != nil || span > maxValidFor {
		c.add(field.Invalid(at, text, "must be from 1s to 90d, as in 4h"))
	}
	return span
}

// names checks an optional list of objects' names. If qualified is set, each may be written as NAMESPACE/NAME.
func (c *compiler) names(at *field.Path, names []string, qualified bool) {
	c.atMost(at, len(names), MaxExceptionNames)
	if names != nil && len(names) == 0 {
		c.add(field.Required(at, "list at least one, or leave the field out for any"))
	}
	for i, name := range names {
		if qualified {
			name = strings.Replace(name, "/", ".", 1)
		}
		c.name(at.Index(i), name)
	}
}

// Account returns the agent's service account as the exception would list it: with its namespace only if that is another one.
func (e *Exception) Account(agent Agent) string {
	if agent.Namespace == e.namespace {
		return agent.ServiceAccount
	}
	return agent.Namespace + "/" + agent.ServiceAccount
}

// Names says whether serviceAccounts lists the agent.
func (e *Exception) Names(agent Agent) bool {
	return slices.Contains(e.Spec.ServiceAccounts, e.Account(agent)) ||
		slices.Contains(e.Spec.ServiceAccounts, agent.Namespace+"/"+agent.ServiceAccount)
}

// Covers says whether the terms allow this agent, these classes and the units of these charges.
func (e *Exception) Covers(agent Agent, classes []string, charges []ledger.Charge) bool {
	return (e.Spec.ServiceAccounts == nil || e.Names(agent)) && Allows(e.Spec.Classes, classes) && HasUnits(e.Amounts, charges)
}

// Allows says whether all of classes are among allowed. An empty list allows every class.
func Allows(allowed, classes []string) bool {
	return len(allowed) == 0 || !slices.ContainsFunc(classes, func(class string) bool { return !slices.Contains(allowed, class) })
}

// HasUnits says whether amounts has every unit of charges.
func HasUnits(amounts, charges []ledger.Charge) bool {
	for _, charge := range charges {
		if !hasUnit(amounts, charge.Unit) {
			return false
		}
	}
	return true
}

func hasUnit(amounts []ledger.Charge, unit string) bool {
	return slices.ContainsFunc(amounts, func(a ledger.Charge) bool { return a.Unit == unit })
}

// EncodeException returns an exception in the form in which it is sent to ledgerd.
func EncodeException(e *v1alpha1.ExceptionAllocation) (*ledgerv1.Exception, error) {
	spec, err := json.Marshal(&e.Spec)
	by, at := v1alpha1.AnnotationDecidedBy, v1alpha1.AnnotationDecidedAt
	if e.Spec.Decision == v1alpha1.Revoked {
		by, at = v1alpha1.AnnotationRevokedBy, v1alpha1.AnnotationRevokedAt
	}
	source := &ledgerv1.Exception{
		Namespace: e.Namespace, Name: e.Name, SpecJson: string(spec), Uid: string(e.UID),
		RequestedBy: e.Annotations[v1alpha1.AnnotationRequestedBy], DecidedBy: e.Annotations[by],
	}
	if when, err := time.Parse(time.RFC3339, e.Annotations[at]); err == nil {
		source.DecidedAt = timestamppb.New(when)
	}
	return source, err
}
