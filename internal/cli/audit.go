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

const (
	followEvery = 500 * time.Millisecond
	// classJournal is the name of the journal that records changes to classes.
	classJournal = "_registry"
)

type auditOptions struct {
	from                    target
	filter                  ledgerv1.EventFilter
	since, until            timeFlag
	follow, classes, verify bool
	head                    string
}

func auditCommand() *cobra.Command {
	var a auditOptions
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Read, follow, export or verify the journal",
		Args:  cobra.NoArgs,
		Long: "Read the journal of a namespace, oldest first. -o json prints JSON Lines.\n" +
			"The kinds are " + strings.Join(audit.Kinds, ", ") + ".",
		Example: "  irbudget audit -n procurement --kind Denied --since 1h\n" +
			"  irbudget audit -n procurement --call ID     # the id is in the denial\n" +
			"  irbudget audit -A --since 2026-03-01 --until 2026-04-01 -o csv > march.csv\n" +
			"  irbudget audit -n procurement --verify",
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
		if err != nil {
			return explained(err)
		}
		if a.verify {
			return explained(a.verifyAll(cmd, ledger, cursors, *output))
		}
		return explained(a.print(cmd, ledger, cursors, *output))
	}
	return cmd
}

// start completes the filter, connects to the ledger, and returns the first request for each journal.
func (a *auditOptions) start(ctx context.Context) (operator, []*ledgerv1.ListEventsRequest, error) {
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
		namespace = namespaced
		a.filter.ServiceAccount = account
	}
	if a.filter.Budget != "" && !strings.Contains(a.filter.Budget, "/") {
		if namespace == "" {
			return nil, nil, usage("with several namespaces, give --budget as NAMESPACE/NAME")
		}
		a.filter.Budget = namespace + "/" + a.filter.Budget
	}
	ledger, err := a.from.operator(ctx)
	if err != nil {
		return nil, nil, err
	}
	a.filter.Until = a.until.at
	req := &ledgerv1.ListEventsRequest{Namespace: namespace, Since: a.since.at, Filter: &a.filter}
	if a.classes {
		req.Tenant = classJournal
	}
	cursors, err := journalsOf(ctx, ledger, req)
	return ledger, cursors, err
}

// journalsOf returns one request for each journal to read. A request that names
// no namespace and no tenant is repeated for every tenant that the user may read.
func journalsOf(ctx context.Context, ledger operator, req *ledgerv1.ListEventsRequest) ([]*ledgerv1.ListEventsRequest, error) {
	if req.Tenant != "" || req.Namespace != "" {
		return []*ledgerv1.ListEventsRequest{req}, nil
	}
	resp, err := ledger.Describe(ctx, &ledgerv1.DescribeRequest{})
	if err != nil {
		return nil, err
	}
	var cursors []*ledgerv1.ListEventsRequest
	for _, tree := range resp.Trees {
		cursor := proto.CloneOf(req)
		cursor.Tenant = tree.Tenant
		cursors = append(cursors, cursor)
	}
	return cursors, nil
}

// readEvents reads each journal to its end, and leaves the cursors there.
func readEvents(ctx context.Context, ledger operator, cursors []*ledgerv1.ListEventsRequest, each func(*ledgerv1.Event) error) error {
	for _, cursor := range cursors {
		for {
			page, err := ledger.ListEvents(ctx, cursor)
			if err != nil {
				return err
			}
			for _, e := range page.Events {
				if err := each(e); err != nil {
					return err
				}
			}
			cursor.After = &page.Next
			if !page.More {
				break
			}
		}
	}
	return nil
}

// print writes the events. With --follow it goes on until it is interrupted, and rides out an outage of the ledger.
func (a *auditOptions) print(cmd *cobra.Command, ledger operator, cursors []*ledgerv1.ListEventsRequest, output format) error {
	ctx := cmd.Context()
	out := bufio.NewWriter(cmd.OutOrStdout())
	table := csv.NewWriter(out) // It shares the buffer, so flushing out flushes it too.
	write := func(e *ledgerv1.Event) error {
		if output == formatCSV {
			return table.Write(audit.Row(e))
		}
		_, err := fmt.Fprintln(out, eventLine(e, output))
		return err
	}
	if output == formatCSV {
		if err := table.Write(audit.Columns); err != nil {
			return err
		}
	}
	var connected, outageReported bool
	for {
		err := readEvents(ctx, ledger, cursors, write)
		errFlush := out.Flush()
		switch {
		case !a.follow:
			return errors.Join(err, errFlush)
		case ctx.Err() != nil:
			return errFlush
		case err == nil:
			connected = true
			outageReported = false
		case !connected || !isTransient(err):
			return errors.Join(err, errFlush)
		case !outageReported:
			cmd.PrintErrln(explained(err))
			outageReported = true
		}
		if errFlush != nil {
			return errFlush
		}
		if !pause(ctx, followEvery) {
			return nil
		}
	}
}

// eventLine writes an event on one line, as JSON or as text.
func eventLine(e *ledgerv1.Event, output format) string {
	if output == formatJSON {
		return encodeMessage(e, false)
	}
	agent := strings.TrimSuffix(e.Namespace+"/"+e.ServiceAccount, "/")
	summary := audit.Printable(agent + "  " + audit.Summary(e))
	return fmt.Sprintf("%s  %-9s  %s", e.Time.AsTime().Format(time.RFC3339), e.Kind, summary)
}

// timeFlag is a flag's value that is given as an age, a date or a time.
type timeFlag struct{ at *timestamppb.Timestamp }

func (*timeFlag) String() string { return "" }
func (*timeFlag) Type() string   { return "time" }

func (m *timeFlag) Set(text string) error {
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
