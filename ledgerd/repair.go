package ledgerd

import (
	"context"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

// Repair implements MaintenanceService.
func (s *Server) Repair(ctx context.Context, req *ledgerv1.RepairRequest) (*ledgerv1.RepairResponse, error) {
	// A repair changes every namespace of the tenant, so it needs the right at the root.
	user, err := actor(ctx, Right{Verb: "create", Subresource: "repairs", Namespace: s.home(req.Namespace)}, req.User)
	if err != nil {
		return nil, err
	}
	log, err := s.existingTenant(req.Namespace)
	if err != nil {
		return nil, err
	}
	repair, err := decide(ctx, log, func(turn *tenant.Turn) (*tenant.Repair, error) { return turn.BeginRepair(req), nil })
	if err != nil {
		return nil, err
	}
	var head store.Head
	if repair.NeedsRecount() {
		head, err = s.recount(ctx, log.name, repair)
		if err != nil {
			return nil, err
		}
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.RepairResponse, error) {
		// Calls went on during the recount. Their few records are read here, where no more can be added.
		if repair.NeedsRecount() && head != log.Head() {
			caughtUp, err := s.replayInto(ctx, repair, log.name, head)
			if err != nil {
				return nil, err
			}
			if caughtUp != log.Head() {
				return nil, failed(connect.CodeAborted, "the journal %s changed during the repair; try again", log.name)
			}
		}
		return turn.FinishRepair(repair, user)
	})
}

// recount gives a repair the whole journal so far, and returns the last record's head.
func (s *Server) recount(ctx context.Context, journal string, repair *tenant.Repair) (store.Head, error) {
	endScan, err := s.beginScan()
	if err != nil {
		return store.Head{}, err
	}
	defer endScan()
	base, err := s.store.Base(ctx, journal)
	if err != nil {
		return store.Head{}, unavailable(err)
	}
	if err := repair.StartRecount(base.Payload); err != nil {
		return store.Head{}, failed(connect.CodeDataLoss, "the base of the journal %s cannot be read: %v", journal, err)
	}
	return s.replayInto(ctx, repair, journal, base.Head)
}

func (s *Server) replayInto(ctx context.Context, repair *tenant.Repair, journal string, after store.Head) (store.Head, error) {
	head, err := store.Read(ctx, s.store, journal, after, func(record store.Record) error { return commitlog.Replay(repair, record) })
	if err != nil {
		return head, failed(connect.CodeUnavailable, "the journal %s cannot be recounted: %v", journal, err)
	}
	return head, nil
}
