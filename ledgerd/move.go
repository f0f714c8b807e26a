package ledgerd

import (
	"context"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// move carries a namespace's balances, receipts and retry keys to another tenant,
// so that re-creating its top budget under another parent resets nothing.
//
// The old tenant stops charging them first, and the new one starts last, so after a
// crash it is safe to start over. Moves are numbered, and each journal refuses one
// that a later move has overtaken.
func (s *Server) move(ctx context.Context, namespace string, to *tenantLog) error {
	var move *journalv1.Moved
	if err := s.inRegistry(ctx, func(turn registry.Turn) { move = turn.BeginMove(namespace) }); err != nil {
		return err
	}
	// Another replica may have made the old tenant, too lately for this one to know.
	if err := s.discover(ctx); err != nil {
		return err
	}

	var handover *tenant.Handover
	if from := s.tenant(move.Tenant); from != nil && from != to {
		var err error
		handover, err = decide(ctx, from, func(turn *tenant.Turn) (*tenant.Handover, error) { return turn.HandOver(move) })
		if err != nil {
			return err
		}
	}
	_, err := decide(ctx, to, func(turn *tenant.Turn) (struct{}, error) { return struct{}{}, turn.Adopt(move, handover) })
	if err != nil {
		return err
	}

	var finished bool
	if err := s.inRegistry(ctx, func(turn registry.Turn) { finished = turn.FinishMove(move, to.name) }); err != nil {
		return err
	}
	if !finished {
		return refusalError(tenant.ErrOvertaken)
	}
	return nil
}
