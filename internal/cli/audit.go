package cli

import (
	"bufio"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/policy"
)

const followEvery = 500 * time.Millisecond

type auditor struct {
	from                    target
	filter                  ledgerv1.EventFilter
	since, until            moment
	follow, classes, verify bool
	head                    string
}

func auditCommand() *cobra.Command {
	var a auditor
	cmd := &cobra.Command{
		Use: "audit", Short: "Read, follow, export or verify the journal", Args: cobra.NoArgs,
		Long: "Read the journal of a namespace, oldest first. -o json prints JSON Lines.\nThe kinds are " + strings.Join(audit.Kinds, ", ") + ".",
		Example: "  irbudget audit -n procurement --kind Denied --since 1h\n  irbudget audit -n procurement --call ID     # the id is in the denial\n" +
			"  irbudget audit -A --since 2026-03-01 --until 2026-04-01 -o csv > march.csv\n  irbudget audit -n procurement --verify",
	}
	a.from.flags(cmd)
	a.from.allFlag(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&a.filter.Kinds, "kind", nil, "only these kinds of event")
	flags.StringVar(&a.filter.ServiceAccount, "agent", "", "only this service account")
	flags.StringVar(&a.filter.Class, "class", "", "only this class")
	flags.StringVar(&a.filter.Budget, "budget", "", "only this budget, as [NAMESPACE/]NAME")
	flags.StringVar(&a.filter.Code, "code", "", "only this code of denial")
	flags.StringVar(&a.filter.Call, "call", "", "only this call, by its id, its key or its trace's id")
	flags.Var(&a.since, "since", "from this time on: an age such as 2h or 7d, a date in UTC, or RFC 3339")
	flags.Var(&a.until, "until", "up to this time")
	flags.BoolVarP(&a.follow, "follow", "f", false, "go on printing new events")
	flags.BoolVar(&a.classes, "classes", false, "read the changes to classes instead")
	flags.BoolVar(&a.verify, "verify", false, "check the hash chain against the heads in the budgets' status")
	flags.StringVar(&a.head, "head", "", "with --verify, also a POSITION:HASH that you have kept")
	for _, other := range []string{"follow", "classes", "since", "until", "kind", "agent", "class", "budget", "code", "call"} {
		cmd.MarkFlagsMutuallyExclusive("verify", other)
	}
	cmd.MarkFlagsMutuallyExclusive("follow", "until")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("kind", cobra.FixedCompletions(audit.Kinds, cobra.ShellCompDirectiveNoFileComp)))
	output := outputFlag(cmd, formatCSV)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if a.head != "" && (!a.verify || a.from.all) {
			return usage("--head needs --verify and one namespace")
		}
		ledger, cursors, err := a.start(cmd.Context())
		if err == nil && a.verify {
			err = a.verifyAll(cmd, ledger, cursors, *output)
		} else if err == nil {
			err = a.print(cmd, ledger, cursors, *output)
		}
		return explained(err)
	}
	return cmd
}

// start returns the first request for each journal.
func (a *auditor) start(ctx context.Context) (_ operator, cursors []*ledgerv1.ListEventsRequest, _ error) {
	for i, kind := range a.filter.Kinds {
		known := slices.IndexFunc(audit.Kinds, func(k string) bool { return strings.EqualFold(k, kind) })
		if known < 0 {
			return nil, nil, usage("--kind %q is not one of %s", kind, strings.Join(audit.Kinds, ", "))
		}
		a.filter.Kinds[i] = audit.Kinds[known]
	}
	namespace, err := a.from.scope(ctx)
	if err != nil {
		return nil, nil, err
	}
	if namespaced, account, qualified := strings.Cut(a.filter.ServiceAccount, "/"); qualified {
		namespace, a.filter.ServiceAccount = namespaced, account
	}
	if a.filter.Budget != "" && !strings.Contains(a.filter.Budget, "/") {
		if a.filter.Budget = namespace + "/" + a.filter.Budget; namespace == "" {
			return nil, nil, usage("with several namespaces, give --budget as NAMESPACE/NAME")
		}
	}
	ledger, err := a.from.operator(ctx)
	if err != nil {
		return nil, nil, err
	}
	a.filter.Until = a.until.at
	cursors, err = journalsOf(ctx, ledger, &ledgerv1.ListEventsRequest{Namespace: namespace, Since: a.since.at, Filter: &a.filter}, a.classes)
	return ledger, cursors, err
}

// journalsOf repeats a request without a namespace for each tenant that can be read.
func journalsOf(ctx context.Context, ledger operator, req *ledgerv1.ListEventsRequest, classes bool) (cursors []*ledgerv1.ListEventsRequest, _ error) {
	if classes {
		req.Tenant = "_registry"
	}
	if classes || req.Namespace != "" {
		return []*ledgerv1.ListEventsRequest{req}, nil
	}
	resp, err := ledger.Describe(ctx, &ledgerv1.DescribeRequest{})
	for _, tree := range resp.GetTrees() {
		cursor := proto.CloneOf(req)
		cursor.Tenant, cursors = tree.Tenant, append(cursors, cursor)
	}
	return cursors, err
}

// readEvents reads each journal to its end, and leaves the cursors there.
func readEvents(ctx context.Context, ledger operator, cursors []*ledgerv1.ListEventsRequest, each func(*ledgerv1.Event) error) error {
	for _, cursor := range cursors {
		for more := true; more; {
			page, err := ledger.ListEvents(ctx, cursor)
			for _, e := range page.GetEvents() {
				if err == nil {
					err = each(e)
				}
			}
			if err != nil {
				return err
			}
			cursor.After, more = &page.Next, page.More
		}
	}
	return nil
}

func (a *auditor) print(cmd *cobra.Command, ledger operator, cursors []*ledgerv1.ListEventsRequest, output format) error {
	ctx, out := cmd.Context(), bufio.NewWriter(cmd.OutOrStdout())
	table := csv.NewWriter(out) // it shares the buffer
	write := func(e *ledgerv1.Event) (err error) {
		switch output {
		case formatCSV:
			return table.Write(audit.Row(e))
		case formatJSON:
			_, err = fmt.Fprintln(out, encodeMessage(e, false))
		default:
			_, err = fmt.Fprintf(out, "%s  %-9s  %s\n", e.Time.AsTime().Format(time.RFC3339), e.Kind,
				audit.Printable(strings.TrimSuffix(e.Namespace+"/"+e.ServiceAccount, "/")+"  "+audit.Summary(e)))
		}
		return err
	}
	if output == formatCSV {
		if err := table.Write(audit.Columns); err != nil {
			return err
		}
	}
	for failing, first := false, true; ; first = false {
		err := readEvents(ctx, ledger, cursors, write)
		if table.Flush(); a.follow && ctx.Err() != nil {
			return out.Flush()
		} else if !a.follow || err != nil && (first || !isTransient(err)) {
			return errors.Join(err, out.Flush())
		} else if err != nil && !failing {
			cmd.PrintErrln(explained(err))
		}
		if failed := out.Flush(); failed != nil || !pause(ctx, followEvery) {
			return failed
		}
		failing = err != nil
	}
}

// moment is a flag's time.
type moment struct{ at *timestamppb.Timestamp }

func (*moment) String() string { return "" }
func (*moment) Type() string   { return "time" }

func (m *moment) Set(text string) error {
	if age, err := policy.ParseDuration(text); err == nil {
		m.at = timestamppb.New(time.Now().Add(-age))
		return nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil {
			m.at = timestamppb.New(at)
			return nil
		}
	}
	return errors.New("must be an age such as 2h or 7d, a date such as 2026-03-01, or a time such as 2026-03-01T09:00:00Z")
}
