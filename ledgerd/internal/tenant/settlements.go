package tenant

import (
	"errors"
	"fmt"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	maxSettlements     = 1000
	maxCorrectionBytes = 1000
)

var (
	errInvalidLoss  = errors.New("the loss")
	errLossTooLarge = errors.New("the loss is more than twice the call's value")
	errGivenTwice   = errors.New("this receipt is given more than once; give its whole loss in one row")
)

// settlementCodes has the stable name of each reason for which a settlement is refused.
var settlementCodes = map[string]error{
	"NoReceipt":          ledger.ErrNoReceipt,
	"AmbiguousReceipt":   ledger.ErrAmbiguousReceipt,
	"WrongUnit":          ledger.ErrWrongUnit,
	"AlreadySettled":     ledger.ErrFinal,
	"TooManyCorrections": ledger.ErrTooManyCorrections,
	"InvalidLoss":        errInvalidLoss,
	"LossTooLarge":       errLossTooLarge,
	"GivenTwice":         errGivenTwice,
}

// PreviewSettle returns what Settle would, and changes nothing.
func (t *Turn) PreviewSettle(req *ledgerv1.SettleRequest) ([]*ledgerv1.SettlementResult, error) {
	if len(req.Settlements) > maxSettlements || len(req.Correction) > maxCorrectionBytes {
		return nil, errorf(Invalid, "a request may have %d settlements, and the reason for a correction %d bytes",
			maxSettlements, maxCorrectionBytes)
	}
	if t.HasLeft(req.Namespace) {
		return nil, errMoving
	}
	return t.planSettlements(req), nil
}

// Settle replaces charges with the losses that were realized. One bad settlement does not stop the others.
func (t *Turn) Settle(req *ledgerv1.SettleRequest, user string) ([]*ledgerv1.SettlementResult, error) {
	results, err := t.PreviewSettle(req)
	for i, result := range results {
		if result.Error == "" && !result.Repeat {
			results[i] = t.bookSettlement(req, req.Settlements[i], user)
		}
	}
	return results, err
}

// settlement is one row of a request, read against its receipt.
type settlement struct {
	// plan is nil if the row names no stake. Otherwise before is that stake.
	plan   *ledger.Adjustment
	before ledger.Stake
	loss   amount.Amount
	// refusal is why the row cannot be booked.
	refusal error
}

func (t *Turn) planSettlement(req *ledgerv1.SettleRequest, row *ledgerv1.Settlement) settlement {
	loss, err := amount.Parse(row.Loss)
	if err != nil {
		return settlement{refusal: fmt.Errorf("%w %w", errInvalidLoss, err)}
	}
	plan, stake, err := t.ledger.PlanCorrection(req.Namespace, row.Class, row.Receipt, row.Unit, loss)
	if err != nil {
		return settlement{refusal: err}
	}
	s := settlement{plan: plan, before: plan.Before[stake], loss: loss}
	switch {
	case s.isRepeat():
	case s.before.Final && req.Correction == "":
		s.refusal = fmt.Errorf("%w, at %s %s", ledger.ErrFinal, s.before.Charge, s.before.Unit)
	case loss-s.before.Value > s.before.Value && !req.AllowLargeLosses:
		s.refusal = fmt.Errorf("%w of %s %s", errLossTooLarge, s.before.Value, s.before.Unit)
	}
	return s
}

func (s settlement) isRepeat() bool { return s.before.Final && s.before.Charge == s.loss }

func (s settlement) result() *ledgerv1.SettlementResult {
	result := &ledgerv1.SettlementResult{}
	if s.plan != nil {
		result.Class, result.Unit = s.plan.Class, s.before.Unit
		result.Value, result.Charge = s.before.Value.String(), s.before.Charge.String()
	}
	if s.refusal == nil {
		result.Repeat = s.isRepeat()
		result.Corrected = s.before.Final && !result.Repeat
		return result
	}
	result.Error = s.refusal.Error()
	for code, reason := range settlementCodes {
		if errors.Is(s.refusal, reason) {
			result.Code = code
		}
	}
	return result
}

// planSettlements changes nothing. It refuses every row of a stake that is
// given twice, because nobody can tell whether the losses add up or replace each other.
func (t *Turn) planSettlements(req *ledgerv1.SettleRequest) (results []*ledgerv1.SettlementResult) {
	type stakeName struct {
		receipt ledger.ReceiptName
		unit    string
	}
	var planned []settlement
	rows := map[stakeName]int{}
	for _, row := range req.Settlements {
		s := t.planSettlement(req, row)
		if s.plan != nil {
			rows[stakeName{s.plan.ReceiptName, s.before.Unit}]++
		}
		planned = append(planned, s)
	}
	for _, s := range planned {
		if s.plan != nil && rows[stakeName{s.plan.ReceiptName, s.before.Unit}] > 1 {
			s.refusal = errGivenTwice
		}
		results = append(results, s.result())
	}
	return results
}

// bookSettlement plans the row again, because an earlier one may have changed another stake of its receipt.
func (t *Turn) bookSettlement(req *ledgerv1.SettleRequest, row *ledgerv1.Settlement, user string) *ledgerv1.SettlementResult {
	s := t.planSettlement(req, row)
	if s.refusal != nil {
		return s.result()
	}
	adjusted := s.plan.Stored(user)
	adjusted.Namespace = req.Namespace
	if s.before.Final {
		adjusted.Correction = req.Correction
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Adjusted{Adjusted: adjusted}})
	if s.before.Final {
		t.correctLoss(s.plan.Class, s.before, s.loss)
	} else {
		t.testLoss(s.plan.Class, s.before, s.loss)
	}
	return s.result()
}
