package cli

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

func capabilitiesCommand() *cobra.Command {
	return setAside{
		singular:     "capability",
		plural:       "capabilities",
		listHelp:     "List the capabilities that agents have made, or revoke one",
		revokingHelp: "End a capability, and those that were narrowed from it",
		headings:     []string{"FREE", "OF", "CLASSES", "EXPIRES", "NARROWED FROM"},
		list:         listCapabilities,
		revoke:       revokeCapability,
	}.command()
}

func listCapabilities(ctx context.Context, ledger operator, namespace string) (proto.Message, []setAsideItem, error) {
	resp, err := ledger.ListCapabilities(ctx, &ledgerv1.ListCapabilitiesRequest{Namespace: namespace})
	var items []setAsideItem
	for _, c := range resp.GetCapabilities() {
		terms := c.Terms
		classes := cmp.Or(strings.Join(terms.GetClasses(), ", "), "any")
		free := listQuantities(terms.GetFree())
		amounts := listQuantities(terms.GetAmounts())
		cells := []string{free, amounts, classes, exactClock(terms.GetExpiresAt()), c.Parent}
		items = append(items, setAsideItem{id: c.Id, agent: c.Issuer, cells: cells})
	}
	return resp, items, err
}

func revokeCapability(ctx context.Context, ledger operator, namespace, id string) error {
	_, err := ledger.RevokeCapability(ctx, &ledgerv1.RevokeCapabilityRequest{Namespace: namespace, Id: id, User: localUser()})
	return err
}
