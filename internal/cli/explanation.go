package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// explanation is what irbudget explain prints.
type explanation struct {
	Call  string `json:"call"`
	Agent string `json:"agent"`
	// Decision is Free, Admitted or Denied.
	Decision   string           `json:"decision"`
	Code       string           `json:"code,omitempty"`
	Message    string           `json:"message,omitempty"`
	Exception  string           `json:"exception,omitempty"`
	Matches    []explainedMatch `json:"matches"`
	Confidence float64          `json:"confidence,omitempty"`
	Prices     []explainedPrice `json:"prices"`
	Charges    []quantity       `json:"charges"`
	Limits     []explainedLimit `json:"limits"`
}

type explainedMatch struct {
	Class string `json:"class"`
	Why   string `json:"why"`
}

type explainedPrice struct {
	Class      string  `json:"class"`
	Unit       string  `json:"unit"`
	Expression string  `json:"expression"`
	Value      string  `json:"value"`
	Share      float64 `json:"share"`
	Charge     string  `json:"charge"`
	Note       string  `json:"note,omitempty"`
}

type quantity struct {
	Unit   string `json:"unit"`
	Amount string `json:"amount"`
}

type explainedLimit struct {
	Budget  string `json:"budget"`
	Agent   string `json:"agent,omitempty"`
	Unit    string `json:"unit"`
	Window  string `json:"window"`
	Amount  string `json:"amount"`
	Free    string `json:"free"`
	Observe bool   `json:"observe,omitempty"`
	// Binds marks the enforced limit that has room for the fewest such calls.
	Binds bool `json:"binds"`
}

func newExplanation(call string, agent *ledgerv1.Agent, verdict *classify.Verdict) *explanation {
	e := &explanation{
		Call:     call,
		Agent:    agent.Namespace + "/" + agent.ServiceAccount,
		Decision: "Free",
		Matches:  []explainedMatch{},
		Prices:   []explainedPrice{},
		Charges:  []quantity{},
		Limits:   []explainedLimit{},
	}
	for _, m := range verdict.Matches {
		e.Matches = append(e.Matches, explainedMatch{m.Class.Name, m.String()})
	}
	for _, class := range verdict.Classes {
		if !slices.ContainsFunc(verdict.Matches, func(m *policy.Match) bool { return m.Class == class && !m.Undoes }) {
			e.Matches = append(e.Matches, explainedMatch{class.Name, "the fallback for this host, because no class matches"})
		}
	}
	if r := verdict.Refusal; r != nil {
		e.Decision = "Denied"
		e.Code = r.Code
		e.Message = r.Message
	}
	return e
}

// addQuote adds the ledger's decision, its prices and the limits that apply.
func (e *explanation) addQuote(quote *ledgerv1.QuoteResponse, verdict *classify.Verdict) {
	decision := quote.Decision
	e.Decision = "Denied"
	e.Code = decision.Denial.GetCode()
	e.Message = decision.Denial.GetMessage()
	e.Confidence = quote.Confidence
	if decision.Admitted {
		e.Decision = "Admitted"
		e.Exception = decision.Exception
	}
	for _, p := range quote.Pricings {
		expression := "maxValue"
		for _, m := range verdict.Matches {
			if m.Class.Name == p.Class && !m.Undoes {
				expression = m.Class.Charge(p.Unit).Value.Source
			}
		}
		e.Prices = append(e.Prices, explainedPrice{
			Class:      p.Class,
			Unit:       p.Unit,
			Expression: expression,
			Value:      p.Value,
			Share:      p.Share,
			Charge:     p.Charge,
			Note:       p.Note,
		})
	}
	// The limit that binds first is the enforced one with room for the fewest such calls.
	binding := -1
	fewest := 0.0
	for _, charge := range decision.Charges {
		e.Charges = append(e.Charges, quantity{charge.Unit, charge.Amount})
		for _, l := range quote.Limits {
			if l.Balance.Unit != charge.Unit {
				continue
			}
			calls := amount.Known(l.Balance.Free).Float() / max(amount.Known(charge.Amount), 1).Float()
			if !l.Observe && (binding < 0 || calls < fewest) {
				binding = len(e.Limits)
				fewest = calls
			}
			e.Limits = append(e.Limits, explainedLimit{
				Budget:  l.Budget,
				Agent:   l.Agent,
				Unit:    l.Balance.Unit,
				Window:  l.Balance.Window,
				Amount:  l.Balance.Amount,
				Free:    l.Balance.Free,
				Observe: l.Observe,
			})
		}
	}
	if binding >= 0 {
		e.Limits[binding].Binds = true
	}
}

func (e *explanation) print(cmd *cobra.Command) error {
	w := newTable(cmd.OutOrStdout())
	row := func(label, format string, args ...any) { _, _ = fmt.Fprintf(w, label+"\t"+format+"\n", args...) }
	row("Call", "%s, by %s", e.Call, e.Agent)
	for _, m := range e.Matches {
		row("Class", "%s: %s", m.Class, m.Why)
	}
	for _, p := range e.Prices {
		row("Price", "%s: %s = %s %s, x %.4f%% unrecovered at confidence %v = %s %[4]s",
			p.Class, p.Expression, p.Value, p.Unit, 100*p.Share, e.Confidence, short(p.Charge))
		if p.Note != "" {
			row("", "%s", p.Note)
		}
	}
	for _, c := range e.Charges {
		row("Charge", "%s %s", amount.Known(c.Amount).Short(), c.Unit)
	}
	for _, l := range e.Limits {
		holder := l.Budget
		note := ""
		if l.Agent != "" {
			holder += ", the agent's share"
		}
		if l.Binds {
			note = "  <- binds first"
		} else if l.Observe {
			note = "  (observing)"
		}
		row("Budget", "%s: %s free of %s %s (%s)%s", holder, amount.Known(l.Free).Short(), l.Amount, l.Unit, l.Window, note)
	}
	switch {
	case e.Exception != "":
		row("Decision", "%s as approved exposure, paid by the exception %s", e.Decision, e.Exception)
	case e.Code == "":
		row("Decision", "%s", e.Decision)
	default:
		row("Decision", "%s (%s): %s", e.Decision, e.Code, e.Message)
	}
	return w.Flush()
}
