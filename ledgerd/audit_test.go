package ledgerd

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

func (h *harness) events(req *ledgerv1.ListEventsRequest) (events []*ledgerv1.Event, pages int) {
	for more := true; more; pages++ {
		page, err := h.ListEvents(h.Context(), req)
		testenv.Check(h, err)
		events, req.After, more = append(events, page.Events...), &page.Next, page.More
	}
	return events, pages
}

func TestPastExposureAndRoom(t *testing.T) {
	h, start := newHarness(t, top("limits: [{unit: USD, amount: 100, window: 1h}]")), time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	for _, dollars := range []string{"10", "20", "40"} {
		h.expect(payment("a", dollars), "admitted")
		h.wait(25 * time.Minute)
	}
	h.crash()
	past, err := h.GetExposure(t.Context(), &ledgerv1.GetExposureRequest{Namespace: "ns", Name: "top", Span: durationpb.New(2 * time.Hour)})
	testenv.Check(t, err)
	if !slices.Equal(slices.Compact(past.Limits[0].Committed), []float64{0, 10, 30, 70, 60}) {
		t.Errorf("the exposure was %v", past.Limits[0].Committed)
	}
	resp, err := h.Describe(t.Context(), &ledgerv1.DescribeRequest{Namespace: "ns"})
	testenv.Check(t, err)
	room := resp.Trees[0].Budgets[0].Rooms[0]
	if room.Next != "20" || room.NextAt.AsTime().Sub(start).Truncate(time.Minute) != 85*time.Minute ||
		room.AllAt.AsTime().Sub(start).Truncate(time.Minute) != 110*time.Minute {
		t.Errorf("room returns as %v", room)
	}
	h.wait(room.NextAt.AsTime().Sub(h.now()) - 1)
	h.expectCommitted("60")
	h.wait(1)
	h.expectCommitted("40")
}

func TestEventsArePagedAndFoundByTimeAfterPruning(t *testing.T) {
	h := newHarness(t, top(usd("0")))
	const hours, each = 6, 1000
	for range hours {
		h.wait(time.Hour)
		testenv.Together(each, func(int) testenv.Reply { h.spend(payment("a", "1")); return testenv.Reply{} })
	}
	_, err := h.pruneWhile(t.Context(), store.Journal{Name: "ns", Head: store.Head{Position: h.sync("").Head.Position}},
		func(_ store.Head, r store.Record) bool { return h.now().Sub(dateOf(r)) > 4*time.Hour })
	testenv.Check(t, err)
	for age, want := range map[time.Duration]int{0: each, 90 * time.Minute: 2 * each, 99 * time.Hour: 5 * each} {
		events, pages := h.events(&ledgerv1.ListEventsRequest{Namespace: "ns", Since: timestamppb.New(h.now().Add(-age))})
		if len(events) != want || want == 5*each && pages < 2 {
			t.Errorf("since %v: %d events in %d pages", age, len(events), pages)
		}
	}
	resp, err := h.Describe(t.Context(), &ledgerv1.DescribeRequest{Namespace: "ns"})
	testenv.Check(t, err)
	if resp.Trees[0].Activity.Denials[0].Calls != 5*each {
		t.Errorf("the activity is %v", resp.Trees[0].Activity)
	}
}

func TestEveryKindOfEventIsNamed(t *testing.T) {
	h := newHarness(t, "")
	h.shut()
	h.dir = writeEverything(t)
	h.open()
	events, _ := h.events(&ledgerv1.ListEventsRequest{Tenant: "ns"})
	var kinds []string
	for _, e := range events {
		kinds = append(kinds, e.Kind)
		if !slices.Contains(audit.Kinds, e.Kind) || audit.Summary(e) == "" || len(audit.Row(e)) != len(audit.Columns) {
			t.Errorf("got %v", e)
		}
	}
	for want := range strings.FieldsSeq("Admitted Denied Refused Held Confirmed Refunded Settled Corrected Delegated Exception") {
		if !slices.Contains(kinds, want) {
			t.Errorf("there is no %s among %v", want, kinds)
		}
	}
}
