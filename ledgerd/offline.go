package ledgerd

import (
	"strconv"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Offline is one tenant with no store, on its caller's clock. It serves this
// module's simulator and replay, and decides with the code that a Server does.
type Offline struct {
	tenant *tenant
	batch  journalv1.Batch
	calls  int
}

// NewOffline starts a tenant with empty accounts. Its surge detectors see each proposal detectorLag late.
func NewOffline(classes *policy.Registry, source *ledgerv1.SyncTenantRequest, start time.Time, detectorLag time.Duration) *Offline {
	o := &Offline{}
	s := &Server{options: Options{ReservationTimeout: DefaultReservationTimeout, detectorLag: detectorLag}}
	s.published.Store(&publication{classes: classes})
	o.tenant, _ = s.restoreTenant(nil) // an empty snapshot is valid
	o.Advance(start)
	o.tenant.syncBudgets(&o.batch, source.GetBudgets())
	o.tenant.syncExceptions(&o.batch, source.GetExceptions())
	return o
}

// Advance moves the clock forward.
func (o *Offline) Advance(now time.Time) {
	o.batch.Entries = o.batch.Entries[:0]
	o.tenant.begin(&o.batch, now)
}

// Call reserves, and gives what is admitted its outcome at once.
func (o *Offline) Call(agent *ledgerv1.Agent, effects []*ledgerv1.Effect, outcome ledger.Outcome) (*ledgerv1.ReserveResponse, error) {
	c, err := newCaller(agent, false)
	if err != nil {
		return nil, err
	}
	o.calls++
	a, err := o.tenant.server.admission(c, &ledgerv1.ReserveRequest{Id: strconv.Itoa(o.calls), Effects: effects})
	if err != nil {
		return nil, err
	}
	resp, err := o.tenant.reserve(&o.batch, a)
	if resp.GetAdmitted() {
		err = o.tenant.settle(&o.batch, a.key, outcome)
	}
	return resp, err
}
