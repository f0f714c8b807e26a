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

// Dependence gathers what the budgets on a path declare about correlated losses.
type Dependence struct {
	Shortfall    bool
	Correlations []string
	// HoldBack is the longest on the path.
	HoldBack time.Duration
	// Sigmas is the highest of any portfolio on the path, or zero.
	Sigmas float64
}

func (d *Dependence) add(b *Budget) {
	d.Shortfall = d.Shortfall || b.shortfall
	d.Sigmas = max(d.Sigmas, b.sigmas)
	if b.parent == "" {
		d.HoldBack = max(d.HoldBack, cmp.Or(b.holdBack, defaultHoldBack))
	}
	d.HoldBack = max(d.HoldBack, b.holdBack)
	if b.correlation != "" && !slices.Contains(d.Correlations, b.correlation) {
		d.Correlations = append(d.Correlations, b.correlation)
	}
}

// DetectorScale returns the time scale of the tenant's surge detectors, which is the hold-back of its root budget.
func (f *Forest) DetectorScale() time.Duration {
	for _, b := range f.Budgets {
		if b.parent == "" && f.problems[b] == nil {
			return cmp.Or(b.holdBack, defaultHoldBack)
		}
	}
	return defaultHoldBack
}

// dependence compiles the fields of a budget that are about correlated losses.
func (c *compiler) dependence(spec *v1alpha1.RiskBudgetSpec, b *Budget) {
	oneOf(c, specPath.Child("measure"), cmp.Or(spec.Measure, v1alpha1.ValueAtRisk), v1alpha1.ValueAtRisk, v1alpha1.ExpectedShortfall)
	b.shortfall = spec.Measure == v1alpha1.ExpectedShortfall
	if spec.Correlation != "" {
		b.correlation = c.name(specPath.Child("correlation"), spec.Correlation)
	}
	if spec.Surge != nil {
		c.surge(specPath.Child("surge"), spec.Surge, b)
	}
	if spec.Portfolio != nil {
		c.portfolio(specPath.Child("portfolio"), spec.Portfolio, b)
	}
}

// portfolio turns a confidence into standard deviations of a normal distribution, and sets those on each of b's limits.
func (c *compiler) portfolio(at *field.Path, spec *v1alpha1.Portfolio, b *Budget) {
	level := defaultPortfolioConfidence
	if spec.Confidence != nil {
		level = *spec.Confidence
	}
	c.between(at.Child("confidence"), level, 0.9, 0.999999, "; write 99.9% as 0.999")
	b.sigmas = math.Sqrt2 * math.Erfinv(2*level-1)
	if b.shortfall {
		// The expected shortfall is the mean of the tail beyond that quantile.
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
		b.holdBack = c.window(at.Child("holdBack"), spec.HoldBack)
		if b.holdBack > maxHoldBack {
			c.add(field.Invalid(at.Child("holdBack"), spec.HoldBack, "may be at most 30d"))
		}
	}
	if spec.Share != nil && c.between(at.Child("share"), *spec.Share, 0, 1, "; write 20% as 0.2") {
		// Going through a fixed recovery converts a decimal share exactly.
		share := pricing.Whole - pricing.Fixed(*spec.Share).Loss(DefaultConfidence)
		for _, limit := range b.Limits {
			limit.Unit = ledger.Stressed + limit.Unit
			limit.Amount = share.Of(limit.Amount)
			b.SurgeLimits = append(b.SurgeLimits, limit)
		}
	}
}

// stress compiles a charge's stressRecovery, and notes a digest of its ordinary recovery.
func (c *compiler) stress(at *field.Path, spec *v1alpha1.Charge, charge *Charge) {
	declared, _ := json.Marshal(spec.Recovery) // It was decoded from JSON, so it encodes.
	digest := sha256.Sum256(declared)
	charge.Declared = hex.EncodeToString(digest[:8])
	if spec.StressRecovery != nil {
		charge.Stress = c.recovery(at, spec.StressRecovery)
	}
}

// correlations names the surge detectors that count a class's calls.
func (c *compiler) correlations(spec *v1alpha1.EffectClassSpec, class *Class) {
	at := specPath.Child("correlation")
	switch {
	case spec.Correlation != "" && class.Free:
		c.add(field.Forbidden(at, "a ReadOnly class is free, so the ledger never sees its calls"))
	case spec.Correlation != "":
		class.Correlations = []string{c.name(at, spec.Correlation)}
	case slices.ContainsFunc(class.Charges, func(charge Charge) bool { return charge.Stress != nil }):
		class.Correlations = []string{"class/" + class.Name, Inferred}
	}
}
