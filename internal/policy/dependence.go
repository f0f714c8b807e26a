package policy

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"math"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

const (
	defaultHoldBack            = 45 * time.Minute
	maxHoldBack                = 30 * 24 * time.Hour
	defaultPortfolioConfidence = 0.999
)

// Inferred is the correlation of all the classes that declare none.
const Inferred = "*"

// Dependence is what a path says of losses that may come together.
type Dependence struct {
	Shortfall    bool
	Correlations []string
	// HoldBack is the longest on the path.
	HoldBack time.Duration
	// Sigmas is the highest of any portfolio on the path, or zero.
	Sigmas float64
}

func (d *Dependence) add(b *Budget) {
	d.Shortfall, d.Sigmas = d.Shortfall || b.shortfall, max(d.Sigmas, b.sigmas)
	if b.parent == "" {
		d.HoldBack = max(d.HoldBack, cmp.Or(b.holdBack, defaultHoldBack))
	}
	d.HoldBack = max(d.HoldBack, b.holdBack)
	if b.correlation != "" && !slices.Contains(d.Correlations, b.correlation) {
		d.Correlations = append(d.Correlations, b.correlation)
	}
}

// DetectorScale is the root's hold-back.
func (f *Forest) DetectorScale() time.Duration {
	for _, b := range f.Budgets {
		if b.parent == "" && f.problems[b] == nil {
			return cmp.Or(b.holdBack, defaultHoldBack)
		}
	}
	return defaultHoldBack
}

func (c *compiler) dependence(spec *v1alpha1.RiskBudgetSpec, b *Budget) {
	oneOf(c, specPath.Child("measure"), cmp.Or(spec.Measure, v1alpha1.ValueAtRisk), v1alpha1.ValueAtRisk, v1alpha1.ExpectedShortfall)
	if b.shortfall = spec.Measure == v1alpha1.ExpectedShortfall; spec.Correlation != "" {
		b.correlation = c.name(specPath.Child("correlation"), spec.Correlation)
	}
	if spec.Surge != nil {
		c.surge(specPath.Child("surge"), spec.Surge, b)
	}
	if spec.Portfolio == nil {
		return
	}
	level := *cmp.Or(spec.Portfolio.Confidence, new(defaultPortfolioConfidence))
	c.between(specPath.Child("portfolio", "confidence"), level, 0.9, 0.999999, "; write 99.9% as 0.999")
	if b.sigmas = math.Sqrt2 * math.Erfinv(2*level-1); b.shortfall {
		b.sigmas = math.Exp(-b.sigmas*b.sigmas/2) / math.Sqrt(2*math.Pi) / (1 - level)
	}
	for _, limits := range [][]ledger.Limit{b.Limits, b.agentLimits} {
		for i := range limits {
			limits[i].Sigmas = b.sigmas
		}
	}
}

func (c *compiler) surge(at *field.Path, spec *v1alpha1.Surge, b *Budget) {
	if spec.HoldBack != "" {
		if b.holdBack = c.window(at.Child("holdBack"), spec.HoldBack); b.holdBack > maxHoldBack {
			c.add(field.Invalid(at.Child("holdBack"), spec.HoldBack, "may be at most 30d"))
		}
	}
	if spec.Share != nil && c.between(at.Child("share"), *spec.Share, 0, 1, "; write 20% as 0.2") {
		share := pricing.Whole - pricing.Fixed(*spec.Share).Loss(DefaultConfidence) // exact for a decimal
		for _, limit := range b.Limits {
			limit.Unit, limit.Amount = ledger.Stressed+limit.Unit, share.Of(limit.Amount)
			b.SurgeLimits = append(b.SurgeLimits, limit)
		}
	}
}

func (c *compiler) stress(at *field.Path, spec *v1alpha1.Charge, charge *Charge) {
	declared, _ := json.Marshal(spec.Recovery) // it came from JSON
	digest := sha256.Sum256(declared)
	if charge.Declared = hex.EncodeToString(digest[:8]); spec.StressRecovery != nil {
		charge.Stress = c.recovery(at, spec.StressRecovery)
	}
}

func (c *compiler) correlations(spec *v1alpha1.EffectClassSpec, class *Class) {
	switch at := specPath.Child("correlation"); {
	case spec.Correlation != "" && class.Free:
		c.add(field.Forbidden(at, "a ReadOnly class is free, so the ledger never sees its calls"))
	case spec.Correlation != "":
		class.Correlations = []string{c.name(at, spec.Correlation)}
	case slices.ContainsFunc(class.Charges, func(charge Charge) bool { return charge.Stress != nil }):
		class.Correlations = []string{"class/" + class.Name, Inferred}
	}
}
