package local

import (
	"context"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/notify"
	"irbudget.dev/irbudget/internal/policy"
)

// announcer remembers the phase in which each exception was last logged, and last sent to the notifier.
type announcer struct {
	log logr.Logger
	// notifier may be nil.
	notifier     *notify.Notifier
	logged, sent map[string]string
}

// announceExceptions logs each exception's changes of phase, and sends them to notifier
// unless that is nil. After a restart it repeats only what is pending.
func (f *Fleet) announceExceptions(notifier *notify.Notifier) {
	a := announcer{log: f.log, notifier: notifier, logged: map[string]string{}, sent: map[string]string{}}
	for first := true; f.ctx.Err() == nil; first = false {
		for _, status := range f.exceptions() {
			id := status.Exception.Namespace + "/" + status.Exception.Name
			if first && status.Phase != string(v1alpha1.Pending) {
				a.logged[id] = status.Phase
				a.sent[id] = status.Phase
			}
			a.announce(f.ctx, id, status)
		}
		time.Sleep(time.Second)
	}
}

// announce logs and sends an exception's phase, unless it already has. A failure to send is logged only the first time.
func (a *announcer) announce(ctx context.Context, id string, status *ledgerv1.ExceptionStatus) {
	needsLog := a.logged[id] != status.Phase
	needsSend := a.notifier != nil && a.sent[id] != status.Phase
	if !needsLog && !needsSend {
		return
	}
	source := status.Exception
	event := &notify.Event{
		Namespace: source.Namespace, Name: source.Name, Phase: status.Phase,
		RequestedBy: source.RequestedBy, DecidedBy: source.DecidedBy, Spec: policy.DecodeException(source).Spec,
	}
	if needsLog {
		a.log.Info(event.Text(), "note", status.Message)
		a.logged[id] = status.Phase
	}
	if !needsSend {
		return
	}
	err := a.notifier.Send(ctx, event)
	if err == nil {
		a.sent[id] = status.Phase
	} else if needsLog {
		a.log.Error(err, "Cannot notify; retrying", "exception", id)
	}
}

// exceptions lists the exceptions of every tenant. Those that cannot be read now are left for the next pass.
func (f *Fleet) exceptions() (all []*ledgerv1.ExceptionStatus) {
	known, _ := f.ledger.GetLedger(f.ctx, &ledgerv1.GetLedgerRequest{})
	for _, name := range known.GetTenants() {
		resp, _ := f.ledger.GetTenant(f.ctx, &ledgerv1.GetTenantRequest{Tenant: name})
		all = append(all, resp.GetTenant().GetExceptions()...)
	}
	return all
}
