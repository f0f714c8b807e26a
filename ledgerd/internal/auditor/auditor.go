// Package auditor checks a ledger from outside, for its simulation. It reads the
// journals and keeps books of its own, by the rules that the manual states and in
// the plainest way: a list of effects, added up afresh for each question.
//
// It shares no code with the ledger, so a mistake in one does not hide in the other.
package auditor

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Rules are the facts about a simulation that its journals do not show.
type Rules struct {
	// SafeReceipts is how many of an agent's latest receipts, and retry keys, nobody else may cost it.
	SafeReceipts int
	// Exceptions is how many names a tenant has room for, of those that people choose.
	Exceptions int
	// Classes has each class's share of a value that is lost.
	Classes map[string]Losses
}

// Losses are shares of a value.
type Losses struct {
	// Mean is the expected loss. Calm is the least that a call may ever be charged, and First the least at its admission.
	Mean, Calm, First float64
}

// Auditor follows every tenant of one ledger. It is not safe for concurrent use.
type Auditor struct {
	rules Rules
	books map[string]*book
	// exempt has the ids of the calls that no limit may stop.
	exempt map[string]bool
	// refunds has what each compensation recovered, by its id.
	refunds map[string]int64
	// recorded has a line for each thing in a journal that a caller may have been told of.
	recorded map[string]bool
	findings []string
}

// New returns an auditor of an empty ledger.
func New(rules Rules) *Auditor {
	return &Auditor{
		rules: rules, books: map[string]*book{},
		exempt: map[string]bool{}, refunds: map[string]int64{}, recorded: map[string]bool{},
	}
}

// Findings lists all that has gone wrong.
func (a *Auditor) Findings() []string { return a.findings }

func (a *Auditor) find(format string, args ...any) {
	a.findings = append(a.findings, fmt.Sprintf(format, args...))
}

// Exempt says that a call comes from a namespace that observes, or has already been forwarded.
func (a *Auditor) Exempt(callID string) { a.exempt[callID] = true }

// Compensated says what the tool gave back in a compensation, in USD.
func (a *Auditor) Compensated(refundID, dollars string) { a.refunds[refundID] = micros(dollars) }

// Acknowledged checks that something which a caller has been told of is in a journal.
// The facts are "admitted CALL", "ended CALL", "refunded REFUND" and "settled RECEIPT".
func (a *Auditor) Acknowledged(fact string) {
	if !a.recorded[fact] {
		a.find("lost: %q was acknowledged, and is in no journal", fact)
	}
}

func (a *Auditor) book(tenant string) *book {
	if a.books[tenant] == nil {
		a.books[tenant] = newBook(a)
	}
	return a.books[tenant]
}

// micros reads a decimal as millionths. The simulation's amounts are small enough for that to be exact.
func micros(decimal string) int64 {
	value, _ := strconv.ParseFloat(decimal, 64)
	return int64(math.Round(min(value, 9e12) * 1e6))
}

func text(micros int64) string { return strconv.FormatFloat(float64(micros)/1e6, 'f', -1, 64) }

func namespaceOf(budget string) string {
	namespace, _, _ := strings.Cut(budget, "/")
	return namespace
}
