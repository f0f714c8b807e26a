package tenant

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxRoutes bounds the cache of routes. Past it, the cache starts over.
const maxRoutes = 1 << 16

// route is what the budgets make of one agent's calls.
type route struct {
	*policy.Route
	// holders are those of the path, as the journal records them.
	holders []*journalv1.Holder
}

// routes is a cache. Each route keeps the accounts that it has looked up.
type routes struct {
	byCaller map[string]*route
	latest   *route
}

func (t *Tenant) route(c *Caller) *route {
	cache := &t.routes
	r := cache.byCaller[c.routeKey]
	if r == nil {
		if cache.byCaller == nil || len(cache.byCaller) >= maxRoutes {
			cache.byCaller = map[string]*route{}
		}
		r = &route{Route: t.forest.Route(c.Agent)}
		r.holders = holdersOf(r.Path.Steps)
		cache.byCaller[c.routeKey] = r
	}
	cache.latest = r
	return r
}

// pathTo returns a path with these holders. When a call has just been decided,
// they are those of the latest route, whose accounts need not be looked up again.
func (r *routes) pathTo(holders []*journalv1.Holder) *ledger.Path {
	if r.latest != nil && slices.Equal(r.latest.holders, holders) {
		return &r.latest.Path
	}
	path := &ledger.Path{Steps: make([]ledger.Step, len(holders))}
	for i, h := range holders {
		path.Steps[i].Holder = ledger.Holder{Budget: h.Budget, Agent: h.Agent}
	}
	return path
}

func holdersOf(steps []ledger.Step) (holders []*journalv1.Holder) {
	for _, step := range steps {
		holders = append(holders, &journalv1.Holder{Budget: step.Budget, Agent: step.Agent})
	}
	return holders
}

// check asks the route's limits about some charges. checkLimits is the ledger's Check or CheckFromEscrow.
func (r *route) check(charges []ledger.Charge, checkLimits func(*ledger.Path, []ledger.Charge) ledger.Decision) objections {
	unbudgeted := r.unbudgeted(charges)
	if unbudgeted != nil && r.Enforced() {
		return objections{enforced: unbudgeted}
	}
	checked := checkLimits(&r.Path, charges)
	if !checked.Admitted {
		return objections{enforced: exceeded(checked.Breach)}
	}
	return objections{observed: cmp.Or(exceeded(checked.Breach), unbudgeted)}
}

// unbudgeted returns a denial if nothing on the route limits one of the charges' units.
func (r *route) unbudgeted(charges []ledger.Charge) *ledgerv1.Denial {
	for _, c := range charges {
		if r.Limits(c.Unit) || ledger.IsTally(c.Unit) {
			continue
		}
		first := r.Path.Steps[0].Budget
		return &ledgerv1.Denial{Code: denial.UnitNotBudgeted, Budget: first, Unit: c.Unit, Charge: c.Amount.String(), Message: fmt.Sprintf(
			"the call is charged in %s, which no budget above this agent limits; an operator can add a limit with unit: %[1]s to %s", c.Unit, first)}
	}
	return nil
}

// stepOf returns the limits that an account has today.
func (t *Tenant) stepOf(holder ledger.Holder) ledger.Step {
	if id, isAuthority := strings.CutSuffix(holder.Budget, authoritySuffix); isAuthority {
		namespace, name, _ := strings.Cut(id, "/")
		if budget := t.forest.Budget(namespace, name); budget != nil {
			return authorityStep(budget)
		}
	}
	return t.forest.Step(holder)
}

// fits says whether charges are within the enforced limits of these steps.
func (t *Tenant) fits(steps []ledger.Step, charges []ledger.Charge) bool {
	return t.ledger.Check(&ledger.Path{Steps: steps}, charges).Admitted
}

func lifetimeLimits(amounts []ledger.Charge) []ledger.Limit {
	limits := make([]ledger.Limit, len(amounts))
	for i, c := range amounts {
		limits[i] = ledger.Limit{Unit: c.Unit, Amount: c.Amount, Label: "lifetime"}
	}
	return limits
}
