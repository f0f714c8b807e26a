package webhook

import (
	"context"
	"net/http"
	"time"

	"gomodules.xyz/jsonpatch/v2"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/internal/ticket"
)

// issueTicket answers a dry-run LedgerTicket with a signed statement of who the user is, which ledgerd accepts.
func (o *Options) issueTicket(_ context.Context, req admission.Request) admission.Response {
	if !isTrue(req.DryRun) {
		return admission.Denied("a LedgerTicket is never stored; create it with --dry-run=server")
	}
	issued, err := ticket.Issue(o.TicketKey(), req.UserInfo, time.Now())
	if err != nil {
		return admission.Errored(http.StatusInternalServerError, err)
	}
	return admission.Patched("",
		jsonpatch.NewOperation("add", "/ticket", issued),
		jsonpatch.NewOperation("add", "/ledgerNamespace", o.Namespace),
		jsonpatch.NewOperation("add", "/sidecarImage", o.Sidecar.Image),
	)
}
