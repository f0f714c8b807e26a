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

// maxTicketRenewals is how often one request is sent again with a new ticket.
const maxTicketRenewals = 4

var errNoTicket = errors.New("asking the cluster for a ledger ticket (is irbudget installed?)")

// ticketTransport adds a fresh ticket to each request.
type ticketTransport struct {
	client client.Client
	next   http.RoundTripper

	mu     sync.Mutex
	ticket *v1alpha1.LedgerTicket
}

// current returns the cached ticket. It asks the cluster for a new one if there is none, or if renew is set.
func (t *ticketTransport) current(ctx context.Context, renew bool) (*v1alpha1.LedgerTicket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ticket == nil || renew {
		fresh := &v1alpha1.LedgerTicket{ObjectMeta: metav1.ObjectMeta{Name: "ticket"}}
		if err := t.client.Create(ctx, fresh, client.DryRunAll); err != nil {
			return nil, fmt.Errorf("%w: %w", errNoTicket, err)
		}
		t.ticket = fresh
	}
	return t.ticket, nil
}

// RoundTrip renews a ticket that has expired, and waits out a certificate's rotation, which changes its key.
func (t *ticketTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	for attempt := 0; ; attempt++ {
		issued, err := t.current(req.Context(), attempt > 0)
		if err != nil {
			return nil, err
		}
		signed := req.Clone(req.Context())
		signed.Header.Set(ticket.Header, "Bearer "+issued.Ticket)
		if attempt > 0 {
			signed.Body, err = req.GetBody()
			if err != nil {
				return nil, err
			}
		}
		resp, err := t.next.RoundTrip(signed)
		if err != nil || resp.StatusCode != http.StatusUnauthorized || attempt == maxTicketRenewals || req.GetBody == nil {
			return resp, err
		}
		_ = resp.Body.Close()
		time.Sleep(time.Duration(attempt) * time.Second)
	}
}
