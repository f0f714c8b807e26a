package tenant

import (
	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Confirm keeps a call's charge, and dates it now.
func (t *Turn) Confirm(c *Caller, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	key, err := c.callKey(req.Id)
	if err != nil {
		return nil, err
	}
	settled := &journalv1.Settled{Key: key[:], Outcome: journalv1.Outcome_OUTCOME_CONFIRMED, Call: c.mention(req.Id)}
	if req.OutcomeUnknown {
		settled.Outcome = journalv1.Outcome_OUTCOME_UNKNOWN
	}
	if req.Receipt != nil {
		settled.Receipt, err = t.newReceipt(c, req.Receipt)
		if err != nil {
			return nil, err
		}
	}
	return &ledgerv1.ConfirmResponse{}, t.try(settledEntry(settled))
}

// Cancel releases the charge of a call that had no effect. If the call is not known yet, it bars its id.
func (t *Turn) Cancel(c *Caller, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	key, err := c.callKey(req.Id)
	if err != nil {
		return nil, err
	}
	settled := &journalv1.Settled{Key: key[:], Outcome: journalv1.Outcome_OUTCOME_CANCELLED, Call: c.mention(req.Id)}
	return &ledgerv1.CancelResponse{}, t.try(settledEntry(settled))
}

// End gives a call that was admitted in this turn its outcome at once. It is for simulations, which make no real call.
func (t *Turn) End(call *Call, outcome ledger.Outcome) error {
	return t.try(settledEntry(&journalv1.Settled{Key: call.key[:], Outcome: journalv1.Outcome(outcome)}))
}

// end closes a reservation that is open, though its agent has said nothing.
func (t *Turn) end(key ledger.Key, outcome ledger.Outcome) {
	t.record(settledEntry(&journalv1.Settled{Key: key[:], Outcome: journalv1.Outcome(outcome)}))
}

func settledEntry(settled *journalv1.Settled) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_Settled{Settled: settled}}
}

// expireReservations ends those that have been open for too long. A call's charge stands, and a hold is released.
func (t *Turn) expireReservations() {
	cutoff := t.Now().Add(-t.input.ReservationTimeout)
	for range maxSwept {
		key, since, found := t.ledger.Oldest()
		if !found || !since.Before(cutoff) {
			return
		}
		if t.holds[key] != nil {
			t.end(key, ledger.Cancelled)
		} else {
			t.end(key, ledger.Expired)
		}
	}
}
