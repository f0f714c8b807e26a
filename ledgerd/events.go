package ledgerd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/store"
)

const (
	// A request reads about maxScanned entries, and returns about maxPageBytes.
	maxScanned   = 20_000
	maxPageBytes = 1 << 20
	// scanRecords are read from the store at a time.
	scanRecords = 64
	// maxScans keeps readers from taking the processor from calls. Others wait for up to scanTimeout.
	maxScans    = 2
	scanTimeout = 5 * time.Second
	// maxPosition keeps a caller's position within what every store can hold.
	maxPosition = 1 << 62
)

// beginScan waits for one of the few places for readers of a journal.
func (s *Server) beginScan() (end func(), _ error) {
	select {
	case s.scans <- struct{}{}:
		return func() { <-s.scans }, nil
	case <-time.After(scanTimeout):
		return nil, failed(connect.CodeResourceExhausted, "the ledger reads for %d callers at a time; try again", maxScans)
	}
}

func eventsOf(journal string, record store.Record) ([]*ledgerv1.Event, error) {
	var batch journalv1.Batch
	if err := proto.Unmarshal(record.Payload, &batch); err != nil {
		return nil, failed(connect.CodeDataLoss, "record %d of %s cannot be read: %v", record.Position, journal, err)
	}
	return audit.Events(journal, record.Position, &batch), nil
}

// ListEvents implements AuditService.
func (s *Server) ListEvents(ctx context.Context, req *ledgerv1.ListEventsRequest) (*ledgerv1.ListEventsResponse, error) {
	who := newViewer(ctx)
	journal := cmp.Or(req.Tenant, s.home(req.Namespace))
	log := s.tenant(journal)
	// Whoever may read some of a tenant's namespaces may ask for it as a whole, and gets those.
	seesPart := req.Namespace == "" && log != nil && slices.ContainsFunc(log.namespaces(), who.sees)
	if !seesPart {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
			return nil, err
		}
	}

	switch {
	case journal == registry.Journal:
		return s.pageOfEvents(ctx, journal, s.registry.Position(), req, func(*ledgerv1.Event) bool { return true })
	case log == nil:
		return &ledgerv1.ListEventsResponse{}, nil
	}
	resp, err := s.pageOfEvents(ctx, journal, log.Position(), req, func(e *ledgerv1.Event) bool {
		return who.wants(req.Namespace, e.Namespace)
	})
	if err := cmp.Or(err, who.err); err != nil {
		return nil, err
	}
	return resp, nil
}

// pageOfEvents reads a journal whose last record is at last, and returns the events that shows allows.
func (s *Server) pageOfEvents(
	ctx context.Context, journal string, last uint64, req *ledgerv1.ListEventsRequest, shows func(*ledgerv1.Event) bool,
) (*ledgerv1.ListEventsResponse, error) {
	endScan, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer endScan()
	resp := &ledgerv1.ListEventsResponse{More: true}
	resp.Next, err = s.startOfPage(ctx, journal, last, req)
	if err != nil {
		return nil, unavailable(err)
	}

	scanned, size, until := 0, 0, req.Filter.GetUntil()
	for resp.More {
		records, err := s.store.Records(ctx, journal, resp.Next, scanRecords)
		if err != nil {
			return nil, unavailable(err)
		}
		for _, record := range records {
			if scanned >= maxScanned || size >= maxPageBytes {
				return resp, nil
			}
			events, err := eventsOf(journal, record)
			if err != nil {
				return nil, err
			}
			if until != nil && len(events) > 0 && events[0].Time.AsTime().After(until.AsTime()) {
				resp.More = false
				return resp, nil
			}
			for _, e := range events {
				if shows(e) && audit.Passes(req.Filter, e) {
					resp.Events = append(resp.Events, e)
					size += proto.Size(e)
				}
			}
			resp.Next = record.Position
			scanned += 1 + len(events)
		}
		resp.More = len(records) == scanRecords
	}
	return resp, nil
}

// startOfPage returns the position after which a request's events begin.
func (s *Server) startOfPage(ctx context.Context, journal string, last uint64, req *ledgerv1.ListEventsRequest) (uint64, error) {
	switch {
	case req.After != nil:
		return min(*req.After, maxPosition), nil
	case req.Since != nil:
		return s.lastRecordBefore(ctx, journal, last, req.Since.AsTime())
	case req.Tail != nil:
		return last - min(last, uint64(*req.Tail)), nil
	}
	return 0, nil
}

// lastRecordBefore is a binary search, since only a repair makes a journal's time step back.
func (s *Server) lastRecordBefore(ctx context.Context, journal string, last uint64, since time.Time) (first uint64, _ error) {
	for first < last {
		middle := first + (last-first)/2
		records, err := s.store.Records(ctx, journal, middle, 1)
		if err != nil {
			return 0, err
		}
		if len(records) > 0 && dateOf(records[0]).Before(since) {
			first = middle + 1
		} else {
			last = middle
		}
	}
	return first, nil
}
