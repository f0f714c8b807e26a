package ledgerd

import (
	"crypto/rand"
	"strconv"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Offline is one tenant with no store, on its caller's clock. It serves this
// module's simulator and replay, and decides with the code that a Server does.
type Offline struct {
	tenant *tenant.Tenant
	input  tenant.Input
	// turn lasts until the clock moves. Its batch is thrown away.
	turn  *tenant.Turn
	batch journalv1.Batch
	calls int
}

// NewOffline starts a tenant with empty accounts. Its surge detectors see each proposal detectorLag late.
func NewOffline(classes *policy.Registry, source *ledgerv1.SyncTenantRequest, start time.Time, detectorLag time.Duration) *Offline {
	o := &Offline{input: tenant.Input{Classes: classes, ReservationTimeout: DefaultReservationTimeout, RandomText: rand.Text, Terse: true}}
	o.tenant, _ = tenant.Restore(nil, tenant.Config{Name: source.GetTenant(), DetectorLag: detectorLag}) // An empty snapshot is valid.
	o.Advance(start)
	o.turn.SetBudgets(source.GetBudgets())
	o.turn.SetExceptions(source.GetExceptions())
	return o
}

// Advance moves the clock forward.
func (o *Offline) Advance(now time.Time) {
	o.batch.Entries = o.batch.Entries[:0]
	o.input.Clock = now
	o.turn = o.tenant.Begin(&o.batch, o.input)
}

// Call reserves, and gives what is admitted its outcome at once.
func (o *Offline) Call(agent *ledgerv1.Agent, effects []*ledgerv1.Effect, outcome ledger.Outcome) (*ledgerv1.ReserveResponse, error) {
	caller, err := tenant.NewCaller(agent, false)
	if err != nil {
		return nil, refusalError(err)
	}
	if o.input.Classes == nil {
		return nil, errStarting
	}
	o.calls++
	call, err := tenant.NewCall(caller, &ledgerv1.ReserveRequest{Id: strconv.Itoa(o.calls), Effects: effects}, o.input.Classes)
	if err != nil {
		return nil, refusalError(err)
	}
	resp, err := o.turn.Reserve(call)
	if resp.GetAdmitted() {
		err = o.turn.End(call, outcome)
	}
	return resp, refusalError(err)
}
