package local

import (
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/notify"
	"irbudget.dev/irbudget/internal/policy"
)

// announce logs each exception's changes of phase, and sends them to notifier
// unless that is nil. After a restart it repeats only what is pending.
func (f *Fleet) announce(notifier *notify.Notifier) {
	logged, sent := map[string]string{}, map[string]string{}
	for first := true; f.ctx.Err() == nil; first = false {
		for _, status := range f.exceptions() {
			source := status.Exception
			id := source.Namespace + "/" + source.Name
			if first && status.Phase != string(v1alpha1.Pending) {
				logged[id], sent[id] = status.Phase, status.Phase
			}
			isNews, isUnsent := logged[id] != status.Phase, notifier != nil && sent[id] != status.Phase
			if !isNews && !isUnsent {
				continue
			}
			event := &notify.Event{
				Namespace: source.Namespace, Name: source.Name, Phase: status.Phase,
				RequestedBy: source.RequestedBy, DecidedBy: source.DecidedBy, Spec: policy.DecodeException(source).Spec,
			}
			if logged[id] = status.Phase; isNews {
				f.log.Info(event.Text(), "note", status.Message)
			}
			if !isUnsent {
				continue
			}
			if err := notifier.Send(f.ctx, event); err == nil {
				sent[id] = status.Phase
			} else if isNews {
				f.log.Error(err, "Cannot notify; retrying", "exception", id)
			}
		}
		time.Sleep(time.Second)
	}
}

// exceptions leaves out what cannot be read now, for the next pass.
func (f *Fleet) exceptions() (all []*ledgerv1.ExceptionStatus) {
	known, _ := f.ledger.GetLedger(f.ctx, &ledgerv1.GetLedgerRequest{})
	for _, name := range known.GetTenants() {
		resp, _ := f.ledger.GetTenant(f.ctx, &ledgerv1.GetTenantRequest{Tenant: name})
		all = append(all, resp.GetTenant().GetExceptions()...)
	}
	return all
}
