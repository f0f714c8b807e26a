package ledgerd

import (
	"crypto/sha256"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// retry binds the key to the service account, which outlives a pod.
func (c *caller) retry(r *ledgerv1.Retry) (*ledger.Retry, error) {
	if r == nil {
		return nil, nil
	}
	keep, err := retention(r.Retention)
	sum := sha256.Sum256(append(appendField(appendField(nil, c.Namespace), c.ServiceAccount), r.Key...))
	return &ledger.Retry{Key: ledger.Key(sum[:]), Keep: keep, Owner: c.account(), Reopens: true}, err
}

// planRetry lets an earlier attempt's charge pay for the call. It reports false
// if that charge has left a window which now has no room for it.
func (t *tenant) planRetry(a *admission, p *plan) bool {
	decision := t.ledger.CheckRetry(a.retry, func(holder ledger.Holder) ledger.Step {
		step := t.stepOf(holder)
		step.Observe = step.Observe || a.caller.Observed
		return step
	})
	if !decision.Admitted {
		return false
	}
	p.path, p.holders, p.retried = &p.route.Path, p.route.holders, true
	if p.denial == nil {
		p.denial = exceeded(decision.Breach)
	}
	return true
}

// stepOf returns the limits that an account has today.
func (t *tenant) stepOf(holder ledger.Holder) ledger.Step {
	if id, isAuthority := strings.CutSuffix(holder.Budget, authoritySuffix); isAuthority {
		namespace, name, _ := strings.Cut(id, "/")
		if budget := t.forest.Budget(namespace, name); budget != nil {
			return authorityStep(budget)
		}
	}
	return t.forest.Step(holder)
}
