// Package doctor finds what keeps an install from governing its agents.
package doctor

import (
	"cmp"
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

// Patient is what to examine.
type Patient struct {
	// Namespace is empty for all.
	Namespace string
	// Cluster is nil for irbudget local.
	Cluster client.Client
	// Ledger is nil if Unreachable says why.
	Ledger       Ledger
	Unreachable  error
	SidecarImage string
	// Explain puts an error of the ledger into a person's words.
	Explain func(error) error

	findings []Finding
	// charged is nil until the classes have been listed.
	charged *policy.ChargedUnits
}

func (p *Patient) add(level, check, namespace, fix, format string, args ...any) {
	p.findings = append(p.findings, Finding{level, check, namespace, fmt.Sprintf(format, args...), fix})
}

// Examine reports a check that it cannot make as a finding too.
func (p *Patient) Examine(ctx context.Context) []Finding {
	if err := p.ledger(ctx); err != nil {
		fix := "Is irbudget local running at that address?"
		if p.Cluster != nil {
			fix = "See: kubectl get pods -A -l app.kubernetes.io/name=irbudget"
		}
		p.add(Problem, "LedgerUnreachable", "", fix, "The ledger cannot be read: %v", p.Explain(err))
	}
	if p.Cluster != nil {
		p.classes(ctx)
		p.namespaces(ctx)
	}
	return p.findings
}

func (p *Patient) ledger(ctx context.Context) error {
	if p.Unreachable != nil {
		return p.Unreachable
	}
	running, err := p.Ledger.GetVersion(ctx, &ledgerv1.GetVersionRequest{})
	if err != nil {
		return err
	}
	resp, err := p.Ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: p.Namespace})
	if err != nil {
		return err
	}
	p.add(OK, "LedgerUnreachable", "", "", "The ledger answers. It is version %s, and this command is %s.", running.Version, version.String())
	for _, tree := range resp.Trees {
		// Only a request for one namespace has activity, and the caller may not read the root.
		if p.Namespace == "" {
			own := tree.Tenant
			if len(tree.Budgets) > 0 {
				own = tree.Budgets[0].Status.Namespace
			}
			if one, err := p.Ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: own}); err != nil {
				return err
			} else if len(one.Trees) > 0 {
				tree = one.Trees[0]
			}
		}
		p.tree(tree)
		p.units(ctx, tree)
	}
	return nil
}

func (p *Patient) covers(namespace string) bool { return cmp.Or(p.Namespace, namespace) == namespace }

func (p *Patient) tree(tree *ledgerv1.Tree) {
	if tree.HistoryLost {
		p.add(Problem, denial.HistoryLost, tree.Tenant, "See: kubectl describe riskbudgets -n "+tree.Tenant, "The ledger has lost history of %s, so its charged calls are denied.", tree.Tenant)
	}
	p.faults(tree)
	for _, b := range tree.Budgets {
		s := b.Status
		switch {
		case !p.covers(s.Namespace):
		case s.Problem != "":
			p.add(Problem, denial.BudgetNotReady, s.Namespace, s.ProblemMessage, "The budget %s/%s admits nothing (%s).", s.Namespace, s.Name, s.Problem)
		case len(b.UnbudgetedUnits) > 0:
			p.add(Warning, denial.UnitNotBudgeted, s.Namespace, "If its agents make such calls, add a limit in that unit to the budget "+s.Name+".",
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
		if verb := map[bool]string{true: "would have been", false: "were"}[d.Forwarded]; fix != "" && p.covers(d.Namespace) {
			p.add(Warning, d.Code, d.Namespace, fix, "In the last day, calls of %s %s denied as %s: %d.", d.Namespace, verb, d.Code, d.Calls)
		}
	}
}

func abridge(names []string) string {
	if len(names) > 5 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:5], ", "), len(names)-5)
	}
	return strings.Join(names, ", ")
}
