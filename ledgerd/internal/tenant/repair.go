package tenant

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxRepairsShown bounds the accounts that a reply lists.
const maxRepairsShown = 1000

// Repair is a request to mend a tenant, on its way. If it needs a recount, the
// caller gives it the whole journal between BeginRepair and FinishRepair, while calls go on.
type Repair struct {
	req    *ledgerv1.RepairRequest
	config Config
	faults []*ledgerv1.Fault
	// moveBy is how far the tenant's time is to move, and clock where it would land if that were done at once.
	moveBy, clock int64
	// rebuilt is a second copy of the tenant, made without any snapshot but the journal's base.
	rebuilt *Tenant
}

// BeginRepair works out what a request has to do. It changes nothing.
func (t *Turn) BeginRepair(req *ledgerv1.RepairRequest) *Repair {
	r := &Repair{req: req, config: t.config, faults: t.Faults(), clock: t.now() + t.clock.SkewNanos}
	if req.Clock {
		r.moveBy = t.clock.SkewNanos
	}
	return r
}

func (r *Repair) rewinds() bool { return r.moveBy < 0 }

// NeedsRecount is also true when time is to move back. A clock that was ahead
// made windows forget charges too early, and only the journal still has those.
func (r *Repair) NeedsRecount() bool { return r.req.Totals || r.rewinds() }

// StartRecount takes the journal's base.
func (r *Repair) StartRecount(base []byte) (err error) {
	r.rebuilt, err = Restore(base, r.config)
	if err == nil && r.rewinds() {
		r.rebuilt.ledger.Preserve(time.Unix(0, r.clock))
	}
	return err
}

// Replay takes the journal's next batch.
func (r *Repair) Replay(batch *journalv1.Batch) error { return r.rebuilt.Replay(batch) }

// FinishRepair records the repair, unless it is a dry run. A recount must have had every batch before this one.
func (t *Turn) FinishRepair(r *Repair, user string) (*ledgerv1.RepairResponse, error) {
	resp := &ledgerv1.RepairResponse{Tenant: t.config.Name, Faults: r.faults}
	repaired := &journalv1.Repaired{By: user}
	if r.moveBy != 0 {
		if t.clock.SkewNanos != r.moveBy {
			return nil, errorf(Overtaken, "the clock changed during the repair; try again")
		}
		repaired.UnixNanos = t.now() + r.moveBy
		repaired.FutureFromUnixNanos = min(r.clock, repaired.UnixNanos)
		resp.ClockMoved = durationpb.New(time.Duration(r.moveBy))
	}
	if r.NeedsRecount() {
		if err := r.Replay(t.batch); err != nil {
			return nil, err
		}
		if r.rewinds() {
			r.rebuilt.rewind(repaired.FutureFromUnixNanos, repaired.UnixNanos)
		}
		accounts, differences, err := t.ledger.Recount(r.rebuilt.ledger, r.rewinds())
		if err != nil {
			return nil, err
		}
		repaired.Accounts, repaired.TotalsChanged = accounts, uint32(len(differences))
		resp.Accounts, resp.AccountsChanged = accountRepairs(differences), repaired.TotalsChanged
	}
	if !r.req.DryRun && (r.moveBy != 0 || len(repaired.Accounts) > 0) {
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Repaired{Repaired: repaired}})
	}
	return resp, nil
}

func accountRepairs(differences []ledger.Difference) (repairs []*ledgerv1.AccountRepair) {
	for _, d := range differences[:min(len(differences), maxRepairsShown)] {
		repairs = append(repairs, &ledgerv1.AccountRepair{
			Budget: d.Budget, Agent: d.Agent, Unit: d.Unit, Before: signed(d.Before), After: signed(d.After),
		})
	}
	return repairs
}

func signed(a amount.Amount) string {
	if a < 0 {
		return "-" + (-a).String()
	}
	return a.String()
}
