package commitlog

import (
	"context"

	"irbudget.dev/irbudget/ledgerd/store"
)

// Prune replays a journal's oldest records into a new base, for as long as goes
// allows, so only a chain that verifies is ever pruned. The last record always
// stays. It returns the new base's head, which is zero if nothing was pruned.
func Prune(
	ctx context.Context, st store.Store, journal store.Journal,
	restore func(snapshot []byte) (Machine, error), goes func(base store.Head, record store.Record) bool,
) (store.Head, error) {
	base, err := st.Base(ctx, journal.Name)
	if err != nil {
		return store.Head{}, err
	}
	machine, err := restore(base.Payload)
	if err != nil {
		return store.Head{}, err
	}
	head, err := store.Read(ctx, st, journal.Name, base.Head, func(record store.Record) error {
		if record.Position >= journal.Position || !goes(base.Head, record) {
			return store.ErrStop
		}
		return Replay(machine, record)
	})
	if err != nil || head == base.Head {
		return store.Head{}, err
	}
	snapshot, err := machine.Snapshot()
	if err != nil {
		return store.Head{}, err
	}
	if err := st.Prune(ctx, journal.Name, store.Record{Head: head, Payload: snapshot}); err != nil {
		return store.Head{}, err
	}
	return head, nil
}
