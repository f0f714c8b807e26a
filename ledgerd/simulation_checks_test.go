package ledgerd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

// featuresReached are the things that must have happened in a run of several seeds.
var featuresReached = []string{
	"Admitted", "Denied", "Held", "Confirmed", "Cancelled", "Unknown", "Expired", "Refunded", "Settled", "Corrected",
	"HoldBackEnded", "Delegated", "CapabilityEnded", "Moved", "ClockJumped", "Repaired",
	"retries", "paid by exceptions", "paid by capabilities", "observed", "diversified", "floods", "restores from a base",
}

// audit passes each durable record to the auditor, and counts what it holds.
func (s *simulation) audit(journal string, record store.Record) {
	if journal == registry.Journal {
		return
	}
	var batch journalv1.Batch
	if err := proto.Unmarshal(record.Payload, &batch); err != nil {
		s.problems = append(s.problems, err.Error())
	}
	s.auditor.Record(journal, &batch, s.trueTime)
	for _, e := range audit.Events(journal, record.Position, &batch) {
		s.counts[e.Kind]++
	}
	for _, entry := range batch.Entries {
		switch admitted := entry.GetAdmitted(); {
		case admitted == nil:
		case len(admitted.Call.Charges) == 0:
			s.counts["retries"]++
		case admitted.Exception != "":
			s.counts["paid by exceptions"]++
		case admitted.Observed != nil:
			s.counts["observed"]++
		case admitted.Capability != "":
			s.counts["paid by capabilities"]++
		}
	}
}

// inspection is a tenant as it stood at the end of a batch.
type inspection struct {
	now      time.Time
	status   *ledgerv1.Tenant
	shares   []*ledgerv1.PathLimit
	snapshot []byte
}

// inspect adds an operation to a tenant's waiting batch, and checks what it saw once that batch is durable.
func (s *simulation) inspect(r *replica, name string) {
	look := func(server *Server, ctx context.Context, name string) (inspection, error) {
		return decide(ctx, server.tenant(name), func(turn *tenant.Turn) (inspection, error) {
			seen := inspection{now: turn.Now(), status: turn.Status()}
			for _, agent := range simulatedAgents {
				caller, _ := tenant.NewCaller(agent, false)
				limits := turn.Quote(caller, nil).Limits
				seen.shares = append(seen.shares, slices.DeleteFunc(limits, func(l *ledgerv1.PathLimit) bool { return l.Agent == "" })...)
			}
			var err error
			seen.snapshot, err = turn.Snapshot()
			return seen, err
		})
	}
	send(s, r, "", look, name, func(seen inspection, err error) {
		if err == nil {
			s.counts["inspections"]++
			s.checkBalances(name, seen)
			s.checkClock(name, seen)
			s.checkRestore(name, seen)
		}
	})
}

func (s *simulation) checkBalances(name string, seen inspection) {
	for _, b := range seen.status.Budgets {
		if b.Problem != "" {
			s.problems = append(s.problems, "the simulation wrote a budget that is not valid: "+b.ProblemMessage)
		}
		for _, balance := range b.Limits {
			s.auditor.CheckBalance(name, seen.now, b.Namespace+"/"+b.Name, "", balance)
			if balance.Diversified != "0" {
				s.counts["diversified"]++
			}
		}
	}
	for _, share := range seen.shares {
		s.auditor.CheckBalance(name, seen.now, share.Budget, share.Agent, share.Balance)
	}
	if seen.status.Gap != "" {
		s.problems = append(s.problems, name+" reports lost history, but the store has lost nothing")
	}
}

// checkClock checks that a tenant reports a fault if, and only if, its time is not the clock's.
func (s *simulation) checkClock(name string, seen inspection) {
	off := s.clock().Sub(seen.now).Abs()
	if reported := len(seen.status.Faults) > 0; off > 2*time.Minute && !reported || off == 0 && reported {
		s.problems = append(s.problems, fmt.Sprintf("the time of %s is off by %v, and it reports %v", name, off, seen.status.Faults))
	}
}

// checkRestore rebuilds a tenant from one of the states that it has had, and compares it with the live one.
func (s *simulation) checkRestore(name string, seen inspection) {
	journal := s.disk.journal(name)
	start := pick(s, journal.starts[max(0, len(journal.starts)-4):]...)
	if s.oneIn(40) {
		start = pick(s, journal.starts...)
	}
	if start.Position > 0 && start.Head == journal.base.Head {
		s.counts["restores from a base"]++
	}
	restored, snapshot, err := rebuild(name, start, journal.records, seen.now)
	if errors.Is(err, tenant.ErrAhead) {
		return // A replica would fall back to the journal's base, and so will a later check.
	}
	if err != nil {
		s.problems = append(s.problems, fmt.Sprintf("%s cannot be restored from record %d: %v", name, start.Position, err))
		return
	}
	s.auditor.CompareSnapshots(seen.snapshot, snapshot)
	journal.starts = append(journal.starts, store.Record{Head: journal.head(), Payload: seen.snapshot})

	// The restored tenant stands in for the live one, which it equals.
	turn := restored.Begin(&journalv1.Batch{}, tenant.Input{Clock: seen.now, ReservationTimeout: time.Hour})
	for receipt, namespace := range s.auditor.SafeReceipts(name, seen.now) {
		caller, _ := tenant.NewCaller(&ledgerv1.Agent{Namespace: namespace, ServiceAccount: "any"}, false)
		if resp, err := turn.FindReceipt(caller, &ledgerv1.FindReceiptRequest{Name: receipt}); err == nil && !resp.Found {
			s.problems = append(s.problems, "lost: the receipt "+receipt.Id)
		}
	}
}

func rebuild(name string, start store.Record, records []store.Record, now time.Time) (*tenant.Tenant, []byte, error) {
	restored, err := tenant.Restore(start.Payload, tenant.Config{Name: name, Capacity: simulatedCapacity})
	if err != nil {
		return nil, nil, err
	}
	for _, record := range records[start.Position:] {
		if err := commitlog.Replay(restored, record); err != nil {
			return nil, nil, err
		}
	}
	if err := restored.Replay(&journalv1.Batch{UnixNanos: now.UnixNano()}); err != nil {
		return nil, nil, err
	}
	snapshot, err := restored.Snapshot()
	return restored, snapshot, err
}
