package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/ticket"
)

var errNoTicket = errors.New("asking the cluster for a ledger ticket (is irbudget installed?)")

// ticketHolder adds a fresh ticket to each request.
type ticketHolder struct {
	client client.Client
	next   http.RoundTripper

	mu     sync.Mutex
	ticket *v1alpha1.LedgerTicket
}

func (h *ticketHolder) current(ctx context.Context, renew bool) (*v1alpha1.LedgerTicket, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ticket == nil || renew {
		fresh := &v1alpha1.LedgerTicket{ObjectMeta: metav1.ObjectMeta{Name: "ticket"}}
		if err := h.client.Create(ctx, fresh, client.DryRunAll); err != nil {
			return nil, fmt.Errorf("%w: %w", errNoTicket, err)
		}
		h.ticket = fresh
	}
	return h.ticket, nil
}

// RoundTrip renews a ticket that has expired, and waits out a certificate's rotation, which changes its key.
func (h *ticketHolder) RoundTrip(req *http.Request) (*http.Response, error) {
	for attempt := 0; ; attempt++ {
		issued, err := h.current(req.Context(), attempt > 0)
		if err != nil {
			return nil, err
		}
		signed := req.Clone(req.Context())
		signed.Header.Set(ticket.Header, "Bearer "+issued.Ticket)
		if attempt > 0 {
			if signed.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
		resp, err := h.next.RoundTrip(signed)
		if err != nil || resp.StatusCode != http.StatusUnauthorized || attempt == 4 || req.GetBody == nil {
			return resp, err
		}
		_ = resp.Body.Close()
		time.Sleep(time.Duration(attempt) * time.Second)
	}
}
