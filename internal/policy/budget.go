package policy

import (
	"cmp"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const maxServiceAccounts = 1024

// Budget is a compiled RiskBudget.
type Budget struct {
	Namespace, Name string
	// Faults, if there are any, make the budget admit nothing.
	Faults   field.ErrorList
	Limits   []ledger.Limit
	Pressure []PressureStep
	// Escalation is nil unless denials may ask for an exception.
	Escalation      *Escalation
	Observe, Frozen bool
	// SurgeLimits bound the charges that are at a stress price, while there is a surge.
	SurgeLimits []ledger.Limit
	// Units lists every field that names a unit.
	Units []UnitField

	parent          string            // This is the parent's ID, or empty for a root.
	top             bool              // A top budget has no parent in its own namespace.
	namespaceLabels map[string]string // These are set only if the parent is in another namespace.
	childrenFrom    labels.Selector
	requireChild    bool
	priority        *int32
	confidence      float64
	serviceAccounts []string
	pods            labels.Selector
	agentLimits     []ledger.Limit
	byPod           bool
	shortfall       bool
	correlation     string
	holdBack        time.Duration // This is zero if the spec sets none.
	sigmas          float64
	allowance       []ledger.Charge // This is nil for a hard budget.
}

// ID names the budget's accounts.
func (b *Budget) ID() string { return budgetID(b.Namespace, b.Name) }

func budgetID(namespace, name string) string { return namespace + "/" + name }

func decodeBudget(namespace, name, specJSON string) *Budget {
	spec, faults := decodeSpec[v1alpha1.RiskBudgetSpec](specJSON)
	b := compileBudget(namespace, name, &spec)
	b.Faults = append(faults, b.Faults...)
	return b
}

// CheckBudget checks a budget on its own. A Forest also checks its place among the others.
func CheckBudget(budget *v1alpha1.RiskBudget) field.ErrorList {
	return compileBudget(budget.Namespace, budget.Name, &budget.Spec).Faults
}

func compileBudget(namespace, name string, spec *v1alpha1.RiskBudgetSpec) *Budget {
	var c compiler
	b := &Budget{
		Namespace:    namespace,
		Name:         name,
		Limits:       c.limits(specPath.Child("limits"), spec.Limits),
		Observe:      spec.Mode == v1alpha1.ModeObserve,
		Frozen:       spec.Frozen,
		priority:     spec.Priority,
		requireChild: spec.RequireChild,
		confidence:   DefaultConfidence,
		pods:         labels.Everything(),
		top:          true,
		childrenFrom: labels.Nothing(),
	}
	oneOf(&c, specPath.Child("mode"), cmp.Or(spec.Mode, v1alpha1.ModeEnforce), v1alpha1.ModeEnforce, v1alpha1.ModeObserve)
	if spec.Confidence != nil {
		b.confidence = c.confidence(specPath.Child("confidence"), *spec.Confidence)
	}
	if spec.Parent != nil {
		parentNamespace := cmp.Or(spec.Parent.Namespace, namespace)
		b.parent = budgetID(parentNamespace, c.name(specPath.Child("parent", "name"), spec.Parent.Name))
		b.top = parentNamespace != namespace
		if b.top && len(validation.IsDNS1123Label(parentNamespace)) > 0 {
			c.add(field.Invalid(specPath.Child("parent", "namespace"), parentNamespace, "must be a namespace's name"))
		}
	}
	if spec.AllowChildrenFrom != nil {
		b.childrenFrom = c.labelSelector(specPath.Child("allowChildrenFrom"), spec.AllowChildrenFrom, labels.Nothing())
	}
	if spec.Selector != nil {
		c.selector(specPath.Child("selector"), spec.Selector, b)
	}
	if spec.PerAgent != nil {
		c.perAgent(specPath.Child("perAgent"), spec.PerAgent, b)
	}
	if spec.Advisory != nil {
		b.allowance = c.quantities(specPath.Child("advisory", "perPod"), spec.Advisory.PerPod)
	}
	c.scheduling(spec, b)
	c.dependence(spec, b)
	b.Faults = c.faults
	b.Units = c.units
	return b
}

func (c *compiler) name(at *field.Path, name string) string {
	if len(validation.IsDNS1123Subdomain(name)) > 0 {
		c.add(field.Invalid(at, name, "must be an object's name: lower-case letters, digits, '-' and '.', with no namespace"))
	}
	return name
}

// selector compiles spec.selector into b. It leaves a faulty part out, so that the budget stops more pods rather than fewer.
func (c *compiler) selector(at *field.Path, spec *v1alpha1.AgentSelector, b *Budget) {
	before := len(c.faults)
	accounts := at.Child("serviceAccounts")
	if spec.ServiceAccounts != nil && len(spec.ServiceAccounts) == 0 {
		c.add(field.Required(accounts, "list at least one, or leave the field out to match every service account"))
	}
	c.atMost(accounts, len(spec.ServiceAccounts), maxServiceAccounts)
	for i, name := range spec.ServiceAccounts {
		c.name(accounts.Index(i), name)
	}
	if len(c.faults) == before {
		b.serviceAccounts = spec.ServiceAccounts
	}
	if spec.PodSelector != nil {
		b.pods = c.labelSelector(at.Child("podSelector"), spec.PodSelector, labels.Everything())
	}
}

func (c *compiler) labelSelector(at *field.Path, spec *metav1.LabelSelector, ifFaulty labels.Selector) labels.Selector {
	selector, err := metav1.LabelSelectorAsSelector(spec)
	if err != nil {
		c.add(field.Invalid(at, field.OmitValueType{}, err.Error()))
		return ifFaulty
	}
	return selector
}

// ReadsLabel says whether a pod label can change what the budget selects.
func (b *Budget) ReadsLabel(key string) bool {
	requirements, _ := b.pods.Requirements()
	return slices.ContainsFunc(requirements, func(r labels.Requirement) bool { return r.Key() == key })
}

func (c *compiler) perAgent(at *field.Path, spec *v1alpha1.PerAgent, b *Budget) {
	oneOf(c, at.Child("by"), cmp.Or(spec.By, v1alpha1.ByServiceAccount), v1alpha1.ByServiceAccount, v1alpha1.ByPod)
	b.byPod = spec.By == v1alpha1.ByPod
	b.agentLimits = c.limits(at.Child("limits"), spec.Limits)
	if len(spec.Limits) == 0 {
		c.add(field.Required(at.Child("limits"), "give at least one limit, or remove perAgent"))
	}
	lifetime := slices.IndexFunc(spec.Limits, func(l v1alpha1.Limit) bool { return l.Lifetime })
	if lifetime >= 0 && b.byPod {
		c.add(field.Forbidden(at.Child("limits").Index(lifetime).Child("lifetime"),
			"would keep an account for every pod that ever ran; use a window such as 30d, or by: ServiceAccount"))
	}
}

// AgentRetention returns how long the budget's per-agent accounts must be kept. It reports
// false if the budget has none, or its faults leave that in doubt.
func (b *Budget) AgentRetention() (r ledger.Retention, ok bool) {
	for _, limit := range b.agentLimits {
		if span := limit.Window.Span(); span > 0 {
			r.Keep = max(r.Keep, span)
		} else {
			r = ledger.Retention{Keep: ledger.MaxWindow, Lifetime: true}
		}
	}
	return r, len(b.agentLimits) > 0 && len(b.Faults) == 0
}

func (b *Budget) selects(agent Agent) bool {
	return (len(b.serviceAccounts) == 0 || slices.Contains(b.serviceAccounts, agent.ServiceAccount)) &&
		b.pods.Matches(labels.Set(agent.Labels))
}
