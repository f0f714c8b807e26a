package ledgerd

import (
	"context"
	"iter"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/ledgerd/store"
)

// activity sums up a tenant's last day, or its last maxScanned events if those are fewer.
func (s *Server) activity(ctx context.Context, log *tenantLog, who *viewer) (*ledgerv1.Activity, error) {
	endScan, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer endScan()

	tally := audit.NewTally()
	since, scanned := s.now().Add(-24*time.Hour), 0
	for e, err := range s.eventsBackwards(ctx, log) {
		if err != nil {
			return nil, err
		}
		if e.Time.AsTime().Before(since) {
			break
		}
		if scanned == maxScanned {
			since = e.Time.AsTime()
			break
		}
		scanned++
		// A cancellation shows nothing by itself, and may not name the namespace of the call that it undoes.
		if e.Kind == audit.Cancelled || who.sees(e.Namespace) {
			tally.Add(e)
		}
	}
	activity := tally.Activity()
	activity.Since = timestamppb.New(since)
	return activity, nil
}

// eventsBackwards yields a tenant's events, newest first. An error is the last thing that it yields.
func (s *Server) eventsBackwards(ctx context.Context, log *tenantLog) iter.Seq2[*ledgerv1.Event, error] {
	return func(yield func(*ledgerv1.Event, error) bool) {
		for last := log.Position(); last > 0; {
			wanted := min(last, scanRecords)
			records, err := s.store.Records(ctx, log.name, last-wanted, int(wanted))
			if err != nil {
				yield(nil, unavailable(err))
				return
			}
			// Where records have been pruned, the store returns later ones.
			records = slices.DeleteFunc(records, func(r store.Record) bool { return r.Position > last })
			for _, record := range slices.Backward(records) {
				events, err := eventsOf(log.name, record)
				if err != nil {
					yield(nil, err)
					return
				}
				for _, e := range slices.Backward(events) {
					if !yield(e, nil) {
						return
					}
				}
			}
			if len(records) < int(wanted) {
				return
			}
			last -= wanted
		}
	}
}
