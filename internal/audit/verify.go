package audit

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/ledgerd/store"
)

// Verification is what recomputing a tenant's chain has shown.
type Verification struct {
	Tenant string `json:"tenant"`
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	// Head is the last position and its hash, and Heads counts the known ones that the chain has.
	Head    string `json:"head"`
	Heads   int    `json:"heads"`
	Problem string `json:"problem,omitempty"`
}

// Verify hashes every record itself, so it does not take the ledger's word. The
// chain must pass through each of heads, whose keys say where they are from.
func Verify(
	ctx context.Context, ledger ledgerv1connect.AuditServiceClient, tenant string, heads map[string]*ledgerv1.Position,
) (Verification, error) {
	v := Verification{Tenant: tenant}
	unmet := maps.Clone(heads)
	var head store.Head
	advanceTo := func(h store.Head) {
		head = h
		maps.DeleteFunc(unmet, func(_ string, p *ledgerv1.Position) bool {
			return p.Position == h.Position && p.Hash == hex.EncodeToString(h.Hash[:])
		})
	}
	for first := true; ; first = false {
		page, err := ledger.ListRecords(ctx, &ledgerv1.ListRecordsRequest{Tenant: tenant, After: head.Position})
		if err != nil {
			return v, err
		}
		if first {
			base := store.Head{Position: page.Base.GetPosition()}
			hash, _ := hex.DecodeString(page.Base.GetHash()) // A malformed hash shows up as a broken chain.
			copy(base.Hash[:], hash)
			advanceTo(base)
			v.First = base.Position + 1
		}
		for _, r := range page.Records {
			next := head.Next(r.Payload).Head
			if r.Position != next.Position || !bytes.Equal(r.Hash, next.Hash[:]) {
				v.Problem = fmt.Sprintf("record %d is missing or has been changed", next.Position)
				return v, nil
			}
			advanceTo(next)
		}
		if !page.More {
			break
		}
	}
	v.Last = head.Position
	v.Head = fmt.Sprintf("%d:%x", head.Position, head.Hash)
	v.Heads = len(heads) - len(unmet)
	if len(heads) == 0 {
		v.Problem = "there is no head to check it against: it has no top budget with a status, and no --head was given"
	}
	for _, source := range slices.Sorted(maps.Keys(unmet)) {
		v.Problem = fmt.Sprintf("the journal does not contain record %d as %s has it", unmet[source].Position, source)
		if unmet[source].Position < v.First-1 {
			v.Problem += ", because it has been pruned"
		}
	}
	return v, nil
}
