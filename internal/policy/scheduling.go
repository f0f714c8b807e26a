package policy

import (
	"cmp"
	"math"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const maxPressureSteps = 16

// PressureStep is a compiled entry of spec.pressure. A field that the entry leaves out is zero, except MinPriority,
// which is then the lowest possible.
type PressureStep struct {
	Above, Confidence float64
	MinPriority       int32
	HoldTimeout       time.Duration
	Freeze            bool
}

// Escalation is a compiled spec.escalation.
type Escalation struct {
	// Interval is the time in which one effect accrues, or zero without a rate.
	Interval       time.Duration
	Burst          int
	Limits         []ledger.Limit
	RequestTimeout time.Duration
	ValidFor       string
}

func (c *compiler) confidence(at *field.Path, level float64) float64 {
	c.between(at, level, 0.5, 0.999999, "; write 95% as 0.95")
	return level
}

// scheduling compiles the fields that apply when a budget is tight.
func (c *compiler) scheduling(spec *v1alpha1.RiskBudgetSpec, b *Budget) {
	at := specPath.Child("pressure")
	c.atMost(at, len(spec.Pressure), maxPressureSteps)
	for i, step := range spec.Pressure {
		b.Pressure = append(b.Pressure, c.pressureStep(at.Index(i), step))
	}
	if spec.Escalation != nil {
		b.Escalation = c.escalation(specPath.Child("escalation"), spec.Escalation)
	}
}

func (c *compiler) pressureStep(at *field.Path, spec v1alpha1.PressureStep) PressureStep {
	c.between(at.Child("above"), spec.Above, 0, 1, "; write 80% as 0.8")
	if spec == (v1alpha1.PressureStep{Above: spec.Above}) {
		c.add(field.Required(at, "give at least one of confidence, minPriority, holdTimeout and freeze"))
	}
	step := PressureStep{Above: spec.Above, MinPriority: math.MinInt32, Freeze: spec.Freeze}
	if spec.MinPriority != nil {
		step.MinPriority = *spec.MinPriority
	}
	if spec.Confidence != nil {
		step.Confidence = c.confidence(at.Child("confidence"), *spec.Confidence)
	}
	if spec.HoldTimeout != "" {
		step.HoldTimeout = c.window(at.Child("holdTimeout"), spec.HoldTimeout)
	}
	return step
}

func (c *compiler) escalation(at *field.Path, spec *v1alpha1.Escalation) *Escalation {
	e := &Escalation{
		Limits:         c.limits(at.Child("limits"), spec.Limits),
		ValidFor:       cmp.Or(spec.ValidFor, "1h"),
		RequestTimeout: c.window(at.Child("requestTimeout"), cmp.Or(spec.RequestTimeout, "15m")),
	}
	c.validFor(at.Child("validFor"), e.ValidFor)
	if spec.Rate != nil {
		c.rate(at.Child("rate"), spec.Rate, e)
	}
	return e
}

// rate compiles an escalation's token bucket into e.
func (c *compiler) rate(at *field.Path, spec *v1alpha1.Rate, e *Escalation) {
	if !c.between(at.Child("effects"), float64(spec.Effects), 1, 1e6, "") {
		return
	}
	e.Interval = c.window(at.Child("per"), spec.Per) / time.Duration(spec.Effects)
	e.Burst = int(cmp.Or(spec.Burst, max(1, spec.Effects/10)))
	c.between(at.Child("burst"), float64(e.Burst), 1, float64(spec.Effects), ", which is effects")
}
