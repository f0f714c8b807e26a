package tenant

import (
	"fmt"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Reserve decides a call, and reserves its charge if someone can pay.
func (t *Turn) Reserve(call *Call) (*ledgerv1.ReserveResponse, error) {
	// A repeat keeps its first answer, whatever the policy has become.
	repeat, err := t.ledger.Admitted(call.key, call.Digest)
	if err != nil {
		return nil, err
	}
	if repeat {
		return &ledgerv1.ReserveResponse{Admitted: true, Repeat: true}, nil
	}
	if t.ledger.Full() {
		return nil, ledger.ErrTooManyPending
	}

	// The surge detectors count each effect once, and holds not at all.
	arriving := call.hold == nil && !t.ledger.Retrying(call.retry)
	if arriving {
		call.entry.Correlations = correlations(call, t.route(call.Caller))
	}

	var d decision
	replacesHold := t.holds[call.replaces] != nil
	if replacesHold {
		t.ledger.Without(call.replaces, func() { d = t.decide(call, arriving) })
	} else {
		d = t.decide(call, arriving)
	}

	if !d.verdict.admits() {
		if d.verdict == deniedForNow && call.hold == nil {
			t.escalate(call, &d)
		}
		return t.deny(call, &d), nil
	}
	if replacesHold {
		t.end(call.replaces, ledger.Cancelled)
	}
	t.admit(call, &d)
	return d.response(call.Caller), nil
}

func (t *Turn) admit(call *Call, d *decision) {
	call.entry.Confidence = d.pricer.Confidence
	call.entry.Charges = ledger.StoreCharges(d.price.Booked())
	admitted := &journalv1.Admitted{
		Call: call.entry, Key: call.key[:], Digest: call.Digest, Holders: d.payers, Observed: d.denial,
		Hold: call.hold, Capability: call.capability, HoldBack: t.holdBackFor(call, d),
	}
	if call.retry != nil {
		admitted.RetryKey = call.retry.Key[:]
		admitted.RetryKeepNanos = int64(call.retry.Keep)
		admitted.RetryOwner = call.retry.Owner
	}
	if d.verdict == paidByException {
		admitted.Exception = d.exception.id()
		admitted.ApprovedBy = d.exception.DecidedBy
		admitted.Bucket = d.bucket
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Admitted{Admitted: admitted}})
}

func (t *Turn) deny(call *Call, d *decision) *ledgerv1.ReserveResponse {
	if d.denial.Code == denial.BudgetExceeded {
		d.denial = t.withHiddenCauses(call, d.denial)
	}
	resp := d.response(call.Caller)
	call.entry.Confidence = d.pricer.Confidence
	call.entry.Charges = ledger.StoreCharges(d.price.Charges)
	entry := &journalv1.Denied{Call: call.entry, Denial: d.denial, Forwarded: resp.Admitted}
	if len(d.price.Charges) > 0 && !t.input.Terse {
		entry.Pricings = d.pricer.Breakdown(call.Proposal)
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Denied{Denied: entry}})
	return resp
}

// withHiddenCauses adds the causes of a denial that a limit's own arithmetic does not show.
func (t *Turn) withHiddenCauses(call *Call, d *ledgerv1.Denial) *ledgerv1.Denial {
	if t.ledger.Retrying(call.retry) {
		d = withNote(d, "this is a retry, but the charge of the earlier attempt, whose outcome is unknown, has left the window")
	}
	if unspent := t.unspentOn(ledger.Holder{Budget: d.Budget, Agent: d.Agent}, d.Unit); unspent > 0 && call.capability == "" {
		d = withNote(d, fmt.Sprintf("capabilities have set %s %s of that budget aside, so the call may not fit until they end or are revoked",
			unspent.Short(), d.Unit))
	}
	for _, fault := range t.Faults() {
		d = withNote(d, "the ledger has the fault "+fault.Code+", which an operator can mend with irbudget repair")
	}
	return d
}
