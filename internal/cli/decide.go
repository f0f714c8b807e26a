package cli

import (
	"context"
	"fmt"
	"os/user"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// change is a verb that changes one named object, in a cluster or in a local ledger.
type change struct {
	kind, result string
	local        func(ctx context.Context, to *target, name types.NamespacedName) error
	object       client.Object
	patch        string
	names        func(*ledgerv1.Tree, string) []string
}

func (c change) command(use, short string) *cobra.Command {
	var to target
	cmd := &cobra.Command{Use: use + " [NAMESPACE/]NAME", Short: short, Args: cobra.ExactArgs(1), ValidArgsFunction: to.complete(c.names)}
	to.flags(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		namespace, name, qualified := strings.Cut(args[0], "/")
		if !qualified {
			name = namespace
			if namespace, err = to.namespace(cmd.Context()); err != nil {
				return err
			}
		}
		// A request that a denial has just named takes a moment to appear.
		for deadline := time.Now().Add(4 * time.Second); ; time.Sleep(250 * time.Millisecond) {
			err = c.apply(cmd.Context(), &to, types.NamespacedName{Namespace: namespace, Name: name})
			if missing := apierrors.IsNotFound(err) || connect.CodeOf(err) == connect.CodeNotFound; !missing || c.kind != "exception" || time.Now().After(deadline) {
				break
			}
		}
		if err != nil {
			return explained(err)
		} else if *output == formatJSON {
			return printJSON(cmd, map[string]string{"namespace": namespace, "name": name, "result": c.result})
		}
		cmd.Printf("%s %s/%s %s\n", c.kind, namespace, name, strings.ToLower(c.result))
		return nil
	}
	return cmd
}

func (c change) apply(ctx context.Context, to *target, name types.NamespacedName) error {
	if to.admin != "" {
		return c.local(ctx, to, name)
	}
	cluster, _, err := to.cluster()
	if err != nil {
		return err
	}
	c.object.SetNamespace(name.Namespace)
	c.object.SetName(name.Name)
	return cluster.Patch(ctx, c.object, client.RawPatch(types.MergePatchType, []byte(c.patch)))
}

func localUser() string {
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return "admin"
}

// decision applies, in a cluster, only to the object with this UID, unless that is empty.
func decision(decided v1alpha1.Decision, uid types.UID) change {
	patch := fmt.Sprintf(`{"spec": {"decision": %q}}`, decided)
	if uid != "" {
		patch = fmt.Sprintf(`{"metadata": {"uid": %q}, %s`, uid, patch[1:])
	}
	return change{
		kind: "exception", result: string(decided), object: &v1alpha1.ExceptionAllocation{}, patch: patch, names: exceptionNames,
		local: func(ctx context.Context, to *target, name types.NamespacedName) error {
			ledger, err := to.local()
			if err == nil {
				_, err = ledger.Decide(ctx, &ledgerv1.DecideRequest{Namespace: name.Namespace, Name: name.Name, Decision: string(decided), User: localUser()})
			}
			return err
		},
	}
}

func decideCommands() []*cobra.Command {
	return []*cobra.Command{
		decision(v1alpha1.Approved, "").command("approve", "Approve a pending exception"),
		decision(v1alpha1.Rejected, "").command("reject", "Reject a pending exception, for good"),
		decision(v1alpha1.Revoked, "").command("revoke", "End an exception, for good"),
	}
}

func freezeCommand(frozen bool) *cobra.Command {
	c := change{
		kind: "budget", result: "Frozen", object: &v1alpha1.RiskBudget{}, patch: fmt.Sprintf(`{"spec": {"frozen": %t}}`, frozen), names: budgetNames,
		local: func(ctx context.Context, to *target, name types.NamespacedName) error {
			ledger, err := to.local()
			if err == nil {
				_, err = ledger.Freeze(ctx, &ledgerv1.FreezeRequest{Namespace: name.Namespace, Name: name.Name, Frozen: frozen, User: localUser()})
			}
			return err
		},
	}
	if frozen {
		return c.command("freeze", "Deny every charged call beneath a budget")
	}
	c.result = "Unfrozen"
	return c.command("unfreeze", "Let a frozen budget admit calls again")
}
