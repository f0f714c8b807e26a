package ledgerd

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

// maxRepairsShown bounds the accounts that a reply lists.
const maxRepairsShown = 1000

var errClockChanged = connect.NewError(connect.CodeAborted, errors.New("the clock changed during the repair; try again"))

// Repair implements MaintenanceService.
func (s *Server) Repair(ctx context.Context, req *ledgerv1.RepairRequest) (*ledgerv1.RepairResponse, error) {
	// A repair changes every namespace of the tenant, so it needs the right at the root.
	user, err := actor(ctx, Right{Verb: "create", Subresource: "repairs", Namespace: s.home(req.Namespace)}, req.User)
	if err != nil {
		return nil, err
	}
	j, err := s.existingJournal(req.Namespace)
	if err != nil {
		return nil, err
	}
	resp := &ledgerv1.RepairResponse{Tenant: j.name}
	var skew, clock int64
	_, err = j.do(ctx, func(t *tenant, _ *journalv1.Batch) {
		resp.Faults = t.faults()
		skew, clock = t.clock.SkewNanos, t.now()+t.clock.SkewNanos
	})
	if err != nil {
		return nil, err
	}
	nameTenant(resp.Faults, j.name)

	// A clock that was ahead made windows forget charges too early, and only the journal still has those.
	setsClock := req.Clock && skew != 0
	rewinds := setsClock && skew < 0
	var count *recount
	if req.Totals || rewinds {
		count, err = s.startRecount(ctx, j.name, rewinds, clock)
		if err != nil {
			return nil, err
		}
	}

	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.RepairResponse, error) {
		repaired := &journalv1.Repaired{By: user}
		if setsClock {
			if t.clock.SkewNanos != skew {
				return nil, errClockChanged
			}
			repaired.UnixNanos = t.now() + skew
			resp.ClockMoved = durationpb.New(time.Duration(skew))
		}
		if count != nil {
			if err := count.finish(ctx, j.head, b); err != nil {
				return nil, err
			}
			if err := count.compare(t, repaired, resp); err != nil {
				return nil, err
			}
		}
		if !req.DryRun && (setsClock || len(repaired.Accounts) > 0) {
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Repaired{Repaired: repaired}})
		}
		return resp, nil
	})
}

// recount is a second copy of a tenant, rebuilt from the journal without any snapshot but its base.
type recount struct {
	store   store.Store
	journal string
	tenant  *tenant
	head    store.Head
	// With rewinds set, a record that is dated after clock is replayed at that time.
	rewinds bool
	clock   int64
}

// startRecount replays all that the journal has so far. Calls go on meanwhile.
func (s *Server) startRecount(ctx context.Context, journal string, rewinds bool, clock int64) (*recount, error) {
	end, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer end()
	base, err := s.store.Base(ctx, journal)
	if err != nil {
		return nil, unavailable(err)
	}
	r := &recount{store: s.store, journal: journal, head: base.Head, rewinds: rewinds, clock: clock}
	r.tenant, err = s.restoreTenant(base.Payload)
	if err != nil {
		return nil, failed(connect.CodeDataLoss, "the base of the journal %s cannot be read: %v", journal, err)
	}
	if rewinds {
		r.tenant.rewind(clock)
	}
	return r, r.catchUp(ctx)
}

func (r *recount) catchUp(ctx context.Context) (err error) {
	r.head, err = store.Read(ctx, r.store, r.journal, r.head, func(record store.Record) error {
		var b journalv1.Batch
		if err := proto.Unmarshal(record.Payload, &b); err != nil {
			return err
		}
		return r.replay(&b)
	})
	if err != nil {
		return failed(connect.CodeUnavailable, "the journal %s cannot be replayed after record %d: %v", r.journal, r.head.Position, err)
	}
	return nil
}

func (r *recount) replay(b *journalv1.Batch) error {
	if !r.rewinds {
		return r.tenant.replay(b)
	}
	err := r.tenant.replay(&journalv1.Batch{UnixNanos: min(b.UnixNanos, r.clock), Entries: b.Entries})
	r.tenant.rewind(r.clock) // An entry may have brought later dates with it.
	return err
}

// finish runs in a batch. It replays what has been written since the start, and what that batch has decided so far.
func (r *recount) finish(ctx context.Context, head store.Head, b *journalv1.Batch) error {
	if r.head != head {
		if err := r.catchUp(ctx); err != nil {
			return err
		}
	}
	if r.head != head {
		return failed(connect.CodeAborted, "the journal %s changed during the repair; try again", r.journal)
	}
	return r.replay(b)
}

// compare puts the accounts that must be replaced into the entry, and lists them in the reply.
func (r *recount) compare(t *tenant, repaired *journalv1.Repaired, resp *ledgerv1.RepairResponse) error {
	accounts, differences, err := t.ledger.Recount(r.tenant.ledger, r.rewinds)
	repaired.Accounts, repaired.TotalsChanged = accounts, uint32(len(differences))
	resp.AccountsChanged = repaired.TotalsChanged
	for _, d := range differences[:min(len(differences), maxRepairsShown)] {
		resp.Accounts = append(resp.Accounts, &ledgerv1.AccountRepair{
			Budget: d.Budget, Agent: d.Agent, Unit: d.Unit, Before: signed(d.Before), After: signed(d.After),
		})
	}
	return err
}

func signed(a amount.Amount) string {
	if a < 0 {
		return "-" + (-a).String()
	}
	return a.String()
}

func (t *tenant) applyRepair(repaired *journalv1.Repaired) error {
	if now := repaired.UnixNanos; now != 0 {
		t.rewind(now)
		t.ledger.Advance(time.Unix(0, now))
		t.clock = &journalv1.Clock{UnixNanos: now, Repairs: t.clock.Repairs + 1}
	}
	clear(t.routes)
	return t.ledger.Import(repaired.Accounts)
}
