package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// setAside is a kind of thing in which agents keep part of a budget: a capability or a hold.
type setAside struct {
	singular, plural       string
	listHelp, revokingHelp string
	// headings name the cells of an item.
	headings []string
	// list returns the ledger's reply, and its items. An empty namespace means all.
	list   func(ctx context.Context, ledger operator, namespace string) (proto.Message, []setAsideItem, error)
	revoke func(ctx context.Context, ledger operator, namespace, id string) error
}

type setAsideItem struct {
	id    string
	agent *ledgerv1.Agent
	cells []string
}

func (k setAside) command() *cobra.Command {
	var from target
	cmd := &cobra.Command{Use: k.plural, Short: k.listHelp, Args: cobra.NoArgs}
	from.flags(cmd)
	from.allFlag(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		namespace, err := setAsideScope(ctx, &from)
		if err != nil {
			return err
		}
		ledger, err := from.operator(ctx)
		if err != nil {
			return err
		}
		reply, items, err := k.list(ctx, ledger, namespace)
		switch {
		case err != nil:
			return explained(err)
		case *output == formatJSON:
			cmd.Println(encodeMessage(reply, true))
		case len(items) == 0 && namespace == "":
			cmd.Printf("There are no %s that you may read.\n", k.plural)
		case len(items) == 0:
			cmd.Printf("There are no %s in the namespace %s.\n", k.plural, namespace)
		default:
			rows := [][]string{append([]string{"NAMESPACE", "ID", "AGENT"}, k.headings...)}
			for _, item := range items {
				rows = append(rows, append([]string{item.agent.GetNamespace(), item.id, item.agent.GetServiceAccount()}, item.cells...))
			}
			return printTable(cmd, rows)
		}
		return nil
	}
	cmd.AddCommand(k.revokeCommand())
	return cmd
}

// setAsideScope is empty, for all namespaces, with -A and for a local ledger without -n.
// Even a local ledger with one tenant can have agents in several namespaces.
func setAsideScope(ctx context.Context, t *target) (string, error) {
	if t.admin != "" && t.overrides.Context.Namespace == "" {
		return "", nil
	}
	return t.scope(ctx)
}

func (k setAside) revokeCommand() *cobra.Command {
	var to target
	cmd := &cobra.Command{Use: "revoke [NAMESPACE/]ID", Short: k.revokingHelp, Args: cobra.ExactArgs(1), ValidArgsFunction: k.completeID(&to)}
	to.flags(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		ledger, err := to.operator(ctx)
		if err != nil {
			return err
		}
		namespace, id, qualified := strings.Cut(args[0], "/")
		if !qualified {
			id = args[0]
			namespace, err = k.namespaceOf(ctx, &to, ledger, id)
			if err != nil {
				return err
			}
		}
		if namespace == "" || id == "" {
			return usage("give ID or NAMESPACE/ID, as irbudget %s lists them", k.plural)
		}
		if err := k.revoke(ctx, ledger, namespace, id); err != nil {
			return explained(err)
		}
		if *output == formatJSON {
			return printJSON(cmd, map[string]string{"namespace": namespace, "id": id, "result": "Revoked"})
		}
		cmd.Printf("%s %s/%s revoked\n", k.singular, namespace, id)
		return nil
	}
	return cmd
}

// namespaceOf is -n or the kubeconfig's namespace. Without either, it looks the id up.
func (k setAside) namespaceOf(ctx context.Context, t *target, ledger operator, id string) (string, error) {
	namespace, err := setAsideScope(ctx, t)
	if err != nil || namespace != "" {
		return namespace, err
	}
	_, items, err := k.list(ctx, ledger, "")
	if err != nil {
		return "", explained(err)
	}
	for _, item := range items {
		if item.id == id {
			return item.agent.GetNamespace(), nil
		}
	}
	return "", fmt.Errorf("there is no %s %.64q; irbudget %s lists their ids", k.singular, id, k.plural)
}

// completeID offers the ids that the user may read. A failure offers none.
func (k setAside) completeID(t *target) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		namespace, errScope := setAsideScope(ctx, t)
		ledger, err := t.operator(ctx)
		var ids []string
		if errScope == nil && err == nil && len(args) == 0 {
			_, items, _ := k.list(ctx, ledger, namespace)
			for _, item := range items {
				ids = append(ids, item.id)
			}
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}
}

func listQuantities(quantities []*ledgerv1.Quantity) string {
	var parts []string
	for _, q := range quantities {
		parts = append(parts, short(q.Amount)+" "+q.Unit)
	}
	return strings.Join(parts, ", ")
}

// exactClock has seconds, since a hold may last only a minute.
func exactClock(t *timestamppb.Timestamp) string {
	return t.AsTime().In(time.Local).Format("Jan 2 15:04:05 MST")
}
