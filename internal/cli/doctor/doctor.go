// Package doctor finds what keeps an install from governing its agents.
package doctor

import (
	"context"
	"fmt"
	"strings"

	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/version"
)

// The levels of a finding.
const (
	OK      = "ok"
	Warning = "warning"
	Problem = "problem"
)

// Finding is the result of one check.
type Finding struct {
	Level string `json:"level"`
	// Check is a name for programs, which never changes.
	Check     string `json:"check"`
	Namespace string `json:"namespace,omitempty"`
	Message   string `json:"message"`
	Fix       string `json:"fix,omitempty"`
}

// Ledger is what the checks ask of ledgerd.
type Ledger interface {
	ledgerv1connect.AuditServiceClient
	ListClasses(context.Context, *ledgerv1.ListClassesRequest) (*ledgerv1.ListClassesResponse, error)
}

// Checker runs the checks against one cluster or local ledger.
type Checker struct {
	// Namespace is empty for all.
	Namespace string
	// Cluster is nil for irbudget local.
	Cluster client.Client
	// Ledger is not used if Unreachable is set, which says why it could not be reached.
	Ledger       Ledger
	Unreachable  error
	SidecarImage string
	// Explain puts an error of the ledger into a person's words.
	Explain func(error) error

	findings []Finding
	// charged is nil until the classes have been listed.
	charged *policy.ChargedUnits
}

// add records a finding, whose message is made of format and args.
func (c *Checker) add(level, check, namespace, fix, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	c.findings = append(c.findings, Finding{Level: level, Check: check, Namespace: namespace, Message: message, Fix: fix})
}

// Run makes every check and returns the findings. A check that cannot be made is a finding too.
func (c *Checker) Run(ctx context.Context) []Finding {
	if err := c.checkLedger(ctx); err != nil {
		fix := "Is irbudget local running at that address?"
		if c.Cluster != nil {
			fix = "See: kubectl get pods -A -l app.kubernetes.io/name=irbudget"
		}
		c.add(Problem, "LedgerUnreachable", "", fix, "The ledger cannot be read: %v", c.Explain(err))
	}
	if c.Cluster != nil {
		c.checkClasses(ctx)
		c.checkNamespaces(ctx)
	}
	return c.findings
}

func (c *Checker) checkLedger(ctx context.Context) error {
	if c.Unreachable != nil {
		return c.Unreachable
	}
	running, err := c.Ledger.GetVersion(ctx, &ledgerv1.GetVersionRequest{})
	if err != nil {
		return err
	}
	resp, err := c.Ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: c.Namespace})
	if err != nil {
		return err
	}
	c.add(OK, "LedgerUnreachable", "", "", "The ledger answers. It is version %s, and this command is %s.", running.Version, version.String())
	for _, tree := range resp.Trees {
		// Only a request for one namespace has activity, and the caller may not read the root.
		if c.Namespace == "" {
			own := tree.Tenant
			if len(tree.Budgets) > 0 {
				own = tree.Budgets[0].Status.Namespace
			}
			one, err := c.Ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: own})
			if err != nil {
				return err
			}
			if len(one.Trees) > 0 {
				tree = one.Trees[0]
			}
		}
		c.checkTree(tree)
		c.checkUnits(ctx, tree)
	}
	return nil
}

// covers says whether a namespace is among those to check.
func (c *Checker) covers(namespace string) bool { return c.Namespace == "" || c.Namespace == namespace }

func (c *Checker) checkTree(tree *ledgerv1.Tree) {
	if tree.HistoryLost {
		fix := "See: kubectl describe riskbudgets -n " + tree.Tenant
		c.add(Problem, denial.HistoryLost, tree.Tenant, fix, "The ledger has lost history of %s, so its charged calls are denied.", tree.Tenant)
	}
	c.checkFaults(tree)
	for _, b := range tree.Budgets {
		s := b.Status
		switch {
		case !c.covers(s.Namespace):
		case s.Problem != "":
			c.add(Problem, denial.BudgetNotReady, s.Namespace, s.ProblemMessage,
				"The budget %s/%s admits nothing (%s).", s.Namespace, s.Name, s.Problem)
		case len(b.UnbudgetedUnits) > 0:
			c.add(Warning, denial.UnitNotBudgeted, s.Namespace, "If its agents make such calls, add a limit in that unit to the budget "+s.Name+".",
				"Classes charge in %s, which no budget of %s limits.", strings.Join(b.UnbudgetedUnits, ", "), s.Namespace)
		}
	}
	for _, d := range tree.Activity.GetDenials() {
		fix := map[string]string{
			denial.Unclassified:    "For drafts of the classes that are still missing, run: irbudget suggest -n " + d.Namespace,
			denial.UnitNotBudgeted: "Add a limit with unit: " + d.Unit + ".",
			denial.NoBudget:        "Apply a RiskBudget, or widen a selector.",
			denial.HandshakeFailed: "A client does not trust the sidecar. Point it at $SSL_CERT_FILE, or give its host a tls match.",
		}[d.Code]
		if fix == "" || !c.covers(d.Namespace) {
			continue
		}
		verb := "were"
		if d.Forwarded {
			verb = "would have been"
		}
		c.add(Warning, d.Code, d.Namespace, fix, "In the last day, calls of %s %s denied as %s: %d.", d.Namespace, verb, d.Code, d.Calls)
	}
}

// abridge lists the first five names, and counts the rest.
func abridge(names []string) string {
	if len(names) > 5 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:5], ", "), len(names)-5)
	}
	return strings.Join(names, ", ")
}
