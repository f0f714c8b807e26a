package cli

import (
	"context"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

func holdsCommand() *cobra.Command {
	return setAside{
		singular:     "hold",
		plural:       "holds",
		listHelp:     "List the charges that agents have set aside, or revoke one",
		revokingHelp: "Give a hold's room back to its budgets",
		headings:     []string{"CHARGES", "CREATED", "EXPIRES"},
		list:         listHolds,
		revoke:       revokeHold,
	}.command()
}

func listHolds(ctx context.Context, ledger operator, namespace string) (proto.Message, []setAsideItem, error) {
	resp, err := ledger.ListHolds(ctx, &ledgerv1.ListHoldsRequest{Namespace: namespace})
	var items []setAsideItem
	for _, h := range resp.GetHolds() {
		cells := []string{listQuantities(h.Charges), exactClock(h.CreatedAt), exactClock(h.ExpiresAt)}
		items = append(items, setAsideItem{id: h.Id, agent: h.Agent, cells: cells})
	}
	return resp, items, err
}

func revokeHold(ctx context.Context, ledger operator, namespace, id string) error {
	_, err := ledger.RevokeHold(ctx, &ledgerv1.RevokeHoldRequest{Namespace: namespace, Id: id, User: localUser()})
	return err
}
