package admit

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// receiptLookups is how often an unknown receipt is looked up. The pauses add up to 400 ms.
const receiptLookups = 5

// HasReceipt says whether the ledger has a receipt. It waits a moment for an unknown one, because confirms are sent in the
// background, and so the agent can know a receipt before the ledger does.
func (g *Gate) HasReceipt(name *ledgerv1.ReceiptName) (bool, error) {
	backoff := wait.Backoff{Duration: 10 * time.Millisecond, Factor: 3, Steps: receiptLookups}
	for lookup := 1; ; lookup++ {
		found, err := g.findReceipt(name)
		if found || err != nil || lookup == receiptLookups {
			return found, err
		}
		time.Sleep(backoff.Step())
	}
}

func (g *Gate) findReceipt(name *ledgerv1.ReceiptName) (found bool, err error) {
	err = g.retry(g.timeout(), func(ctx context.Context) error {
		resp, err := g.config.Ledger.FindReceipt(ctx, &ledgerv1.FindReceiptRequest{Agent: g.config.Agent, Name: name})
		found = resp.GetFound()
		return err
	})
	return found, err
}

// sendRefund tells the ledger that a compensation has undone an earlier call.
func (g *Gate) sendRefund(timeout time.Duration, refund *ledgerv1.RefundRequest) {
	// The lookup gives the earlier call's confirm time to arrive. If the lookup fails, the refund is still worth trying.
	found, err := g.HasReceipt(refund.Name)
	if err == nil && !found {
		return
	}
	refund.Agent = g.config.Agent
	err = g.retryInBackground(timeout, func(ctx context.Context) error {
		_, err := g.config.Ledger.Refund(ctx, refund)
		return err
	})
	if err != nil {
		g.config.Log.Error(err, "Cannot report a refund; the charge stands", "class", refund.Name.Class)
	}
}
