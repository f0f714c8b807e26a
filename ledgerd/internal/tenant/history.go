package tenant

import (
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// CheckHistory takes the positions that the ledger once reported, and that its journal now lacks.
// They open a gap, which stops charged calls until accept is that gap's token.
//
// The gap is journaled, so that deleting the budgets that witnessed it does not
// close it. Its token is random, so that an old annotation accepts no new gap.
func (t *Turn) CheckHistory(missing []*ledgerv1.Position, accept string) {
	if t.HasGap() {
		if accept == t.gap {
			t.record(&journalv1.Entry{Kind: &journalv1.Entry_GapAccepted{GapAccepted: &journalv1.GapAccepted{Forgiven: missing}}})
		}
		return
	}
	for _, position := range missing {
		if !slices.ContainsFunc(t.forgiven, func(forgiven *ledgerv1.Position) bool { return proto.Equal(forgiven, position) }) {
			opened := &journalv1.GapOpened{Token: "gap-" + t.randomName(10), Missing: position}
			t.record(&journalv1.Entry{Kind: &journalv1.Entry_GapOpened{GapOpened: opened}})
			return
		}
	}
}
