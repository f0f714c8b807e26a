package cli

import (
	"context"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/types"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/cli/dashboard"
)

func dashboardCommand() *cobra.Command {
	var from target
	var address string
	cmd := &cobra.Command{
		Use:   "dashboard",
		Short: "Serve the dashboard on loopback, under your own rights",
		Args:  cobra.NoArgs,
		Long: "Serve the dashboard on loopback until it is interrupted. It shows the namespaces that you may read,\n" +
			"and approves and revokes as you. The link that it prints holds a secret, so do not share it.",
	}
	from.flags(cmd)
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:0", "the loopback address; port 0 picks a free one")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ledger, err := from.operator(cmd.Context())
		if err != nil {
			return err
		}
		if _, err := ledger.GetVersion(cmd.Context(), &ledgerv1.GetVersionRequest{}); err != nil {
			return explained(err)
		}
		source := dashboard.Source{
			Ledger:      ledger,
			Maintenance: ledger,
			User:        localUser(),
			Namespace:   from.overrides.Context.Namespace,
			Explain:     explained,
			Decide: func(ctx context.Context, d dashboard.Decision) error {
				name := types.NamespacedName{Namespace: d.Namespace, Name: d.Name}
				return decision(v1alpha1.Decision(d.Decision), types.UID(d.UID)).apply(ctx, &from, name)
			},
		}
		return dashboard.Serve(cmd.Context(), address, source, logger(cmd), func(link string) { cmd.Println("ready", link) })
	}
	return cmd
}
