package admit

import (
	"crypto/x509"
	"errors"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// ErrForbiddenAddress is the error for dialling an address that no class can open to the agent.
var ErrForbiddenAddress = errors.New("this address belongs to irbudget itself, and is never forwarded to; " +
	"to use the sidecar as a proxy, set HTTP_PROXY to it and call the tool's own URL")

// Denial is what an agent is told in place of the tool's reply. Each protocol writes it in the form that its clients parse.
// Agents read the JSON fields, so those never change.
type Denial struct {
	// Code is a constant of package denial.
	Code      string    `json:"code"`
	Message   string    `json:"message"`
	Class     string    `json:"class,omitempty"`
	Budget    string    `json:"budget,omitempty"`
	Agent     string    `json:"agent,omitempty"`
	Unit      string    `json:"unit,omitempty"`
	Charge    string    `json:"charge,omitempty"`
	Free      string    `json:"free,omitempty"`
	Limit     string    `json:"limit,omitempty"`
	Window    string    `json:"window,omitempty"`
	FitsAt    time.Time `json:"fitsAt,omitzero"`
	Exception string    `json:"exception,omitempty"`
	// Call is the id by which the decision is found in the journal.
	Call string `json:"call,omitempty"`

	// journaled says that the ledger denied a reserve, and so has recorded the denial itself.
	journaled bool
}

// Text returns the denial as one sentence, for protocols whose errors have no fields.
func (d *Denial) Text() string {
	return "Denied by irbudget (" + d.Code + "): " + d.Message
}

// Temporary says that the cause is an outage or an overload, not the policy, so a client may try again.
func (d *Denial) Temporary() bool {
	switch d.Code {
	case denial.ToolUnreachable, denial.LedgerUnavailable, denial.TooManyCalls:
		return true
	default:
		return false
	}
}

// FromRefusal converts the classifier's refusal.
func FromRefusal(refusal *classify.Refusal) *Denial {
	return &Denial{Code: refusal.Code, Message: refusal.Message, Class: refusal.Class, Unit: refusal.Unit}
}

// FromLedger converts the ledger's denial.
func FromLedger(answer *ledgerv1.Denial) *Denial {
	d := &Denial{
		Code:      answer.GetCode(),
		Message:   answer.GetMessage(),
		Budget:    answer.GetBudget(),
		Agent:     answer.GetAgent(),
		Unit:      answer.GetUnit(),
		Charge:    answer.GetCharge(),
		Free:      answer.GetFree(),
		Limit:     answer.GetLimit(),
		Window:    answer.GetWindow(),
		Exception: answer.GetException(),
	}
	if answer.GetFitsAt() != nil {
		d.FitsAt = answer.FitsAt.AsTime()
	}
	return d
}

// FromDialError explains a failure to connect to a tool, when none of the call was sent.
func FromDialError(err error) *Denial {
	if errors.Is(err, ErrForbiddenAddress) {
		return &Denial{Code: denial.DestinationForbidden, Message: ErrForbiddenAddress.Error()}
	}
	message := "the tool could not be reached, and nothing was charged: " + err.Error()
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		message += "; an operator can add the tool's authority to irbudget's extra roots"
	}
	return &Denial{Code: denial.ToolUnreachable, Message: message}
}
