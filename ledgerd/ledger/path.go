package ledger

import "irbudget.dev/irbudget/internal/amount"

// Holder owns one account in each unit: a budget, or one agent's share of it.
type Holder struct {
	Budget string
	Agent  string
}

// Limit bounds an account within a window.
type Limit struct {
	Unit   string
	Amount amount.Amount
	Window Window
	// Label names the window in messages.
	Label string
	// Sigmas, unless it is zero, lets independent losses diversify. See Tallies.
	Sigmas float64
}

// Step is one holder on a path. It is charged in every unit, limited or not.
type Step struct {
	Holder
	Limits []Limit
	// Observe reports a breach of Limits without refusing the call.
	Observe bool
}

// Path is the set of distinct holders that pay for an agent's calls. It caches
// their accounts, so it serves one Ledger, and Steps must not change.
type Path struct {
	Steps  []Step
	routes []*route
}

// stepOf returns the path's step for a holder. For any other holder, it returns a step with no limits.
func (p *Path) stepOf(h Holder) Step {
	for _, step := range p.Steps {
		if step.Holder == h {
			return step
		}
	}
	return Step{Holder: h}
}

// route is a path resolved for one unit.
type route struct {
	unit     string
	accounts []*account
	holders  []Holder
	checks   []check
	// credits is the ledger's count when the checks were last known to err the safe way.
	credits uint64
}

type check struct {
	account *account
	step    *Step
	limit   *Limit
	// freed may be out of date, which errs towards a breach. It is refreshed
	// only then, so a call that fits does no window arithmetic.
	freed total
}

func (c *check) fits(charge amount.Amount, now int64) bool {
	if c.hasRoom(charge) {
		return true
	}
	c.freed = c.account.freed(c.limit.Window, now)
	return c.hasRoom(charge)
}

// hasRoom is false for a damaged total, which a large enough charge would otherwise bring back above zero.
func (c *check) hasRoom(charge amount.Amount) bool {
	used := c.account.used(c.freed)
	return !used.negative() && !used.plus(totalOf(charge)).exceeds(c.limit.Amount)
}

func (l *Ledger) route(p *Path, unit string) *route {
	for i, r := range p.routes {
		if r.unit != unit {
			continue
		}
		if r.credits != l.credits {
			r.credits = l.credits
			for j := range r.checks {
				r.checks[j].freed = total{}
			}
		}
		for _, a := range r.accounts {
			if a.dropped {
				p.routes[i] = l.resolve(p, unit)
				break
			}
		}
		return p.routes[i]
	}
	r := l.resolve(p, unit)
	p.routes = append(p.routes, r)
	return r
}

func (l *Ledger) resolve(p *Path, unit string) *route {
	r := &route{unit: unit, accounts: make([]*account, len(p.Steps)), holders: make([]Holder, len(p.Steps))}
	for i := range p.Steps {
		step := &p.Steps[i]
		r.accounts[i], r.holders[i] = l.account(accountKey{step.Holder, unit}), step.Holder
		for j := range step.Limits {
			if step.Limits[j].Unit == unit {
				r.checks = append(r.checks, check{account: r.accounts[i], step: step, limit: &step.Limits[j]})
			}
		}
	}
	return r
}
