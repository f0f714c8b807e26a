package auditor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// CompareSnapshots checks that a tenant which was restored and replayed is the
// same as the live one. Both snapshots must be of the same record and time.
func (a *Auditor) CompareSnapshots(live, restored []byte) {
	want, errLive := describeSnapshot(live)
	got, errRestored := describeSnapshot(restored)
	if err := errors.Join(errLive, errRestored); err != nil {
		a.find("a snapshot cannot be read: %v", err)
		return
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if !proto.Equal(want[name], got[name]) {
			a.find("diverged in %s:\n    live     %v\n    restored %v", name, want[name], got[name])
		}
		delete(got, name)
	}
	for name, extra := range got {
		a.find("diverged in %s, which only the restored tenant has: %v", name, extra)
	}
}

// describeSnapshot splits a snapshot into named pieces. It leaves out what may
// differ without changing any answer: the order of a set, and how finely old charges are dated.
func describeSnapshot(data []byte) (map[string]proto.Message, error) {
	var tenant journalv1.TenantSnapshot
	var accounts journalv1.LedgerSnapshot
	if err := proto.Unmarshal(data, &tenant); err != nil {
		return nil, err
	}
	if err := proto.Unmarshal(tenant.Ledger, &accounts); err != nil {
		return nil, err
	}
	// What has expired can linger for a batch, unseen.
	now := accounts.UnixNanos
	accounts.Receipts = slices.DeleteFunc(accounts.Receipts, func(r *journalv1.Receipt) bool { return r.ExpiresUnixNanos <= now })
	accounts.Retryables = slices.DeleteFunc(accounts.Retryables, func(r *journalv1.Retryable) bool {
		if r.ExpiresUnixNanos <= now {
			r.ExpiresUnixNanos = 0
		}
		return r.ExpiresUnixNanos == 0 && len(r.Attempts) == 0
	})

	pieces := map[string]proto.Message{"the tenant": &tenant, "the calls": &accounts}
	addSet(pieces, &tenant.Buckets, func(b *journalv1.Bucket) string { return "the bucket " + b.Budget })
	addSet(pieces, &tenant.Holds, func(h *journalv1.Hold) string { return fmt.Sprintf("the hold %x", h.Key) })
	addSet(pieces, &tenant.HoldBacks, func(h *journalv1.HoldBack) string { return fmt.Sprintf("the hold-back %x", h.Key) })
	addSet(pieces, &tenant.Detectors, func(d *journalv1.Detector) string { return "the detector " + d.Name })
	addSet(pieces, &tenant.Backtests, func(b *journalv1.Backtest) string { return "the backtest " + b.Class + " " + b.Unit })
	addSet(pieces, &tenant.Fences, func(f *journalv1.Fence) string { return "the fence " + f.Namespace })
	addSet(pieces, &accounts.HeldBack, func(b *journalv1.Booking) string { return fmt.Sprintf("the booking %x", b.Key) })
	addSet(pieces, &accounts.Receipts, func(r *journalv1.Receipt) string { return "the receipt " + r.Name.Id })
	addSet(pieces, &accounts.Retryables, func(r *journalv1.Retryable) string { return fmt.Sprintf("the retry key %x %x", r.Key, r.Attempts) })

	longest := map[string]int64{}
	for _, r := range accounts.Retentions {
		if r.KeepNanos > 0 || r.Lifetime {
			pieces["the retention "+r.Budget] = r
			longest[r.Budget] = r.KeepNanos
		}
	}
	for _, account := range accounts.Accounts {
		h := holder{account.Holder.Budget, account.Holder.Agent}
		hasEnded := !slices.ContainsFunc(tenant.Capabilities, func(c *journalv1.Capability) bool { return c.Id == h.agent })
		// Nothing reads a capability's tallies, or its account once it has ended.
		if h.isEscrow() && (hasEnded || strings.HasPrefix(account.Unit, "#")) {
			continue
		}
		sums := windowSums(account, now, longest[h.budget])
		if slices.ContainsFunc(sums, func(sum uint64) bool { return sum != 0 }) {
			pieces[fmt.Sprintf("the account %v %s", h, account.Unit)] = &journalv1.Account{MarkSteps: sums}
		}
	}
	tenant.Ledger, accounts.Retentions, accounts.Accounts = nil, nil, nil
	slices.Sort(tenant.Frozen)
	return pieces, nil
}

// addSet moves the members of a list out into pieces of their own.
func addSet[M proto.Message](pieces map[string]proto.Message, set *[]M, name func(M) string) {
	for _, member := range *set {
		pieces[name(member)] = member
	}
	*set = nil
}

// windowSums gives what an account has committed within several spans. An agent's
// share is kept only for its longest window, so it has no sums beyond that.
func windowSums(account *journalv1.Account, now, longest int64) (sums []uint64) {
	total := binary.BigEndian.Uint64(account.Committed[8:])
	if account.Holder.Budget == "#escrow" {
		return []uint64{total}
	}
	if account.Holder.Agent == "" {
		sums, longest = []uint64{total}, math.MaxInt64
	}
	for _, w := range []struct{ span, grid time.Duration }{
		{time.Second, time.Second},
		{5 * time.Second, time.Second},
		{15 * time.Second, time.Second},
		{time.Minute, time.Second},
		{10 * time.Minute, 5 * time.Second},
		{24 * time.Hour, 15 * time.Minute},
	} {
		if int64(w.span+w.grid) <= longest {
			start := time.Unix(0, now).Add(-w.span).Truncate(w.grid)
			sums = append(sums, committedSince(account, total, start.UnixMilli()))
		}
	}
	return sums
}

func committedSince(account *journalv1.Account, total uint64, startMillis int64) uint64 {
	var at int64
	var before uint64
	for step := range slices.Chunk(account.MarkSteps, 3) {
		at += int64(step[0])
		before += step[2]
		if at >= startMillis {
			return total - before
		}
	}
	return 0
}
