package ledgerd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

const (
	// A request reads about this many entries, and returns about this many bytes.
	maxScanned   = 20_000
	maxPageBytes = 1 << 20
	scanRecords  = 64
	// maxScans keeps readers from taking the processor from calls. More wait for scanPatience.
	maxScans     = 2
	scanPatience = 5 * time.Second
)

func (s *Server) beginScan() (end func(), _ error) {
	select {
	case s.scans <- struct{}{}:
		return func() { <-s.scans }, nil
	case <-time.After(scanPatience):
		return nil, failed(connect.CodeResourceExhausted, "the ledger reads for %d callers at a time; try again", maxScans)
	}
}

func eventsOf(tenant string, r store.Record) ([]*ledgerv1.Event, error) {
	var b journalv1.Batch
	if err := proto.Unmarshal(r.Payload, &b); err != nil {
		return nil, failed(connect.CodeDataLoss, "record %d of %s cannot be read: %v", r.Position, tenant, err)
	}
	return audit.Events(tenant, r.Position, &b), nil
}

// ListEvents implements AuditService.
func (s *Server) ListEvents(ctx context.Context, req *ledgerv1.ListEventsRequest) (*ledgerv1.ListEventsResponse, error) {
	name, last, shows, err := s.auditScope(ctx, req)
	if err != nil || name == "" {
		return &ledgerv1.ListEventsResponse{}, err
	}
	end, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer end()
	resp := &ledgerv1.ListEventsResponse{More: true}
	if resp.Next, err = s.auditStart(ctx, name, last, req); err != nil {
		return nil, unavailable(err)
	}
	for scanned, size, until := 0, 0, req.Filter.GetUntil(); resp.More; {
		records, err := s.store.Records(ctx, name, resp.Next, scanRecords)
		if err != nil {
			return nil, unavailable(err)
		}
		for _, record := range records {
			events, err := eventsOf(name, record)
			if err != nil || scanned >= maxScanned || size >= maxPageBytes {
				return resp, err
			} else if until != nil && len(events) > 0 && events[0].Time.AsTime().After(until.AsTime()) {
				resp.More = false
				return resp, nil
			}
			for _, e := range events {
				if shown, err := shows(e); err != nil {
					return nil, err
				} else if shown && audit.Passes(req.Filter, e) {
					resp.Events, size = append(resp.Events, e), size+proto.Size(e)
				}
			}
			resp.Next, scanned = record.Position, scanned+1+len(events)
		}
		resp.More = len(records) == scanRecords
	}
	return resp, nil
}

// auditScope returns no name for a namespace without a journal.
func (s *Server) auditScope(ctx context.Context, req *ledgerv1.ListEventsRequest) (name string, last uint64, shows func(*ledgerv1.Event) (bool, error), err error) {
	who := newViewer(ctx)
	name = cmp.Or(req.Tenant, s.home(req.Namespace))
	j := s.tenant(name)
	if req.Namespace != "" || j == nil || !slices.ContainsFunc(j.namespaces(), who.sees) {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
			return "", 0, nil, err
		}
	}
	switch {
	case name == registryJournal:
		return name, s.registry.published.Load(), func(*ledgerv1.Event) (bool, error) { return true, nil }, nil
	case j == nil:
		return "", 0, nil, nil
	}
	return name, j.published.Load(), func(e *ledgerv1.Event) (bool, error) {
		shown := e.Namespace == req.Namespace || req.Namespace == "" && who.sees(e.Namespace)
		return shown, who.err
	}, nil
}

func (s *Server) auditStart(ctx context.Context, name string, last uint64, req *ledgerv1.ListEventsRequest) (after uint64, _ error) {
	if req.After != nil || req.Since == nil && req.Tail == nil {
		return min(req.GetAfter(), 1<<62), nil
	} else if req.Since == nil {
		return last - min(last, uint64(*req.Tail)), nil
	}
	// A journal's time never steps back.
	for after < last {
		middle := after + (last-after)/2
		records, err := s.store.Records(ctx, name, middle, 1)
		if err != nil {
			return 0, err
		}
		if len(records) > 0 && dateOf(records[0]).Before(req.Since.AsTime()) {
			after = middle + 1
		} else {
			last = middle
		}
	}
	return after, nil
}

// activity reads the journal backwards.
func (s *Server) activity(ctx context.Context, j *tenantJournal, who *viewer) (*ledgerv1.Activity, error) {
	end, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer end()
	tally, since, scanned := audit.NewTally(), s.now().Add(-24*time.Hour), 0
scan:
	for last := j.published.Load(); last > 0; {
		n := min(last, scanRecords)
		records, err := s.store.Records(ctx, j.name, last-n, int(n))
		if err != nil {
			return nil, unavailable(err)
		}
		// Pruned records make it return later ones.
		records = slices.DeleteFunc(records, func(r store.Record) bool { return r.Position > last })
		for _, record := range slices.Backward(records) {
			events, err := eventsOf(j.name, record)
			if err != nil {
				return nil, err
			}
			for _, e := range slices.Backward(events) {
				if at := e.Time.AsTime(); at.Before(since) {
					break scan
				} else if scanned++; scanned > maxScanned {
					since = at
					break scan
				} else if e.Kind == audit.Cancelled || who.sees(e.Namespace) {
					tally.Add(e)
				}
			}
		}
		if last -= n; len(records) < int(n) {
			break
		}
	}
	activity := tally.Activity()
	activity.Since = timestamppb.New(since)
	return activity, nil
}

// ListRecords implements AuditService.
func (s *Server) ListRecords(ctx context.Context, req *ledgerv1.ListRecordsRequest) (*ledgerv1.ListRecordsResponse, error) {
	namespaces, j := []string{req.Tenant}, s.tenant(req.Tenant)
	if j != nil {
		namespaces = j.namespaces()
	}
	for _, namespace := range namespaces {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: namespace}); err != nil {
			return nil, err
		}
	}
	if j == nil {
		return nil, failed(connect.CodeNotFound, "there is no tenant %.63q", req.Tenant)
	}
	end, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer end()
	resp := &ledgerv1.ListRecordsResponse{}
	if req.After == 0 {
		base, err := s.store.Base(ctx, j.name)
		if err != nil {
			return nil, unavailable(err)
		}
		resp.Base = s.position(j.name, base.Head)
	}
	for after, size := min(req.After, 1<<62), 0; size < maxPageBytes; {
		records, err := s.store.Records(ctx, j.name, after, scanRecords)
		for _, r := range records {
			resp.Records = append(resp.Records, &ledgerv1.Record{Position: r.Position, Hash: r.Hash[:], Payload: r.Payload})
			after, size = r.Position, size+len(r.Payload)
		}
		if err != nil || len(records) < scanRecords {
			return resp, unavailable(err)
		}
	}
	resp.More = true
	return resp, nil
}
