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
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// change is a verb that changes one named object, in a cluster or in a local ledger.
type change struct {
	// kind and result are the words of the verb's report, such as "budget" and "Frozen".
	kind, result string
	// local makes the change in a local ledger.
	local func(ctx context.Context, to *target, name types.NamespacedName) error
	// object and patch make the change in a cluster.
	object client.Object
	patch  string
	// names lists the objects of a namespace, for shell completion.
	names func(*ledgerv1.Tree, string) []string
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
			namespace, err = to.namespace(cmd.Context())
			if err != nil {
				return err
			}
		}
		err = c.applyWhenFound(cmd.Context(), &to, types.NamespacedName{Namespace: namespace, Name: name})
		if err != nil {
			return explained(err)
		}
		if *output == formatJSON {
			return printJSON(cmd, map[string]string{"namespace": namespace, "name": name, "result": c.result})
		}
		cmd.Printf("%s %s/%s %s\n", c.kind, namespace, name, strings.ToLower(c.result))
		return nil
	}
	return cmd
}

// applyWhenFound retries for four seconds while an exception is missing, because one that a denial has just named takes a moment to appear.
func (c change) applyWhenFound(ctx context.Context, to *target, name types.NamespacedName) error {
	var last error
	// The attempts use the caller's context, so that the four seconds never cut one short. The last attempt's error is the result.
	_ = wait.PollUntilContextTimeout(ctx, 250*time.Millisecond, 4*time.Second, true, func(context.Context) (bool, error) {
		last = c.apply(ctx, to, name)
		missing := apierrors.IsNotFound(last) || connect.CodeOf(last) == connect.CodeNotFound
		return !missing || c.kind != "exception", nil
	})
	return last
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

// decision returns the change that decides an exception. In a cluster, a UID that is not empty restricts it to that object.
func decision(decided v1alpha1.Decision, uid types.UID) change {
	patch := fmt.Sprintf(`{"spec": {"decision": %q}}`, decided)
	if uid != "" {
		patch = fmt.Sprintf(`{"metadata": {"uid": %q}, %s`, uid, patch[1:])
	}
	return change{
		kind:   "exception",
		result: string(decided),
		object: &v1alpha1.ExceptionAllocation{},
		patch:  patch,
		names:  exceptionNames,
		local: func(ctx context.Context, to *target, name types.NamespacedName) error {
			ledger, err := to.local()
			if err != nil {
				return err
			}
			req := &ledgerv1.DecideRequest{Namespace: name.Namespace, Name: name.Name, Decision: string(decided), User: localUser()}
			_, err = ledger.Decide(ctx, req)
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
		kind:   "budget",
		result: "Frozen",
		object: &v1alpha1.RiskBudget{},
		patch:  fmt.Sprintf(`{"spec": {"frozen": %t}}`, frozen),
		names:  budgetNames,
		local: func(ctx context.Context, to *target, name types.NamespacedName) error {
			ledger, err := to.local()
			if err != nil {
				return err
			}
			_, err = ledger.Freeze(ctx, &ledgerv1.FreezeRequest{Namespace: name.Namespace, Name: name.Name, Frozen: frozen, User: localUser()})
			return err
		},
	}
	if frozen {
		return c.command("freeze", "Deny every charged call beneath a budget")
	}
	c.result = "Unfrozen"
	return c.command("unfreeze", "Let a frozen budget admit calls again")
}
