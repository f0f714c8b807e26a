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

// PressureStep is a compiled entry of spec.pressure. What it leaves alone is zero,
// or for MinPriority the least there is.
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

func (c *compiler) scheduling(spec *v1alpha1.RiskBudgetSpec, b *Budget) {
	at := specPath.Child("pressure")
	c.atMost(at, len(spec.Pressure), maxPressureSteps)
	for i, s := range spec.Pressure {
		at, step := at.Index(i), PressureStep{Above: s.Above, MinPriority: *cmp.Or(s.MinPriority, new(int32(math.MinInt32))), Freeze: s.Freeze}
		if c.between(at.Child("above"), s.Above, 0, 1, "; write 80% as 0.8"); s == (v1alpha1.PressureStep{Above: s.Above}) {
			c.add(field.Required(at, "give at least one of confidence, minPriority, holdTimeout and freeze"))
		}
		if s.Confidence != nil {
			step.Confidence = c.confidence(at.Child("confidence"), *s.Confidence)
		}
		if s.HoldTimeout != "" {
			step.HoldTimeout = c.window(at.Child("holdTimeout"), s.HoldTimeout)
		}
		b.Pressure = append(b.Pressure, step)
	}
	if spec.Escalation != nil {
		b.Escalation = c.escalation(specPath.Child("escalation"), spec.Escalation)
	}
}

func (c *compiler) escalation(at *field.Path, spec *v1alpha1.Escalation) *Escalation {
	e := &Escalation{
		Limits: c.limits(at.Child("limits"), spec.Limits), ValidFor: cmp.Or(spec.ValidFor, "1h"),
		RequestTimeout: c.window(at.Child("requestTimeout"), cmp.Or(spec.RequestTimeout, "15m")),
	}
	c.validFor(at.Child("validFor"), e.ValidFor)
	if r, at := spec.Rate, at.Child("rate"); r != nil && c.between(at.Child("effects"), float64(r.Effects), 1, 1e6, "") {
		e.Interval, e.Burst = c.window(at.Child("per"), r.Per)/time.Duration(r.Effects), int(cmp.Or(r.Burst, max(1, r.Effects/10)))
		c.between(at.Child("burst"), float64(e.Burst), 1, float64(r.Effects), ", which is effects")
	}
	return e
}
