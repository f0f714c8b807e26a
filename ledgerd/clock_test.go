package ledgerd

import (
	"fmt"
	"testing"
	"time"
)

const year = 365 * 24 * time.Hour

func (h *harness) expectFaults(want ...string) {
	h.Helper()
	var got []string
	for _, fault := range h.sync("").Faults {
		got = append(got, fault.Code)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		h.Fatalf("got the faults %v, want %v", got, want)
	}
}

func TestJumpOfTheClockFreesNothingAndStopsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		by      time.Duration
		stopped bool
		fault   string
	}{
		"a year ahead":               {year, false, "ClockAhead"},
		"two hours ahead":            {2 * time.Hour, false, "ClockAhead"},
		"a year back":                {-year, false, "ClockBehind"},
		"a year ahead while stopped": {year, true, "ClockAhead"},
		"a year back while stopped":  {-year, true, "ClockBehind"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, top(hourAndLifetime))
			fillWindowAndWait := func() {
				t.Helper()
				h.expect(payment("a", "1"), "BudgetExceeded ns/top")
				h.wait(62 * time.Minute)
				h.expect(payment("a", "100"), "admitted")
			}
			h.expect(payment("a", "100"), "admitted")
			h.jump(c.by)
			if c.stopped {
				h.crash()
			}
			fillWindowAndWait()
			h.expectFaults(c.fault)
			h.crash()
			fillWindowAndWait()
			h.expectFaults(c.fault)

			h.jump(-c.by)
			fillWindowAndWait()
			h.expectFaults()
		})
	}
}

func TestTimeThatReallyPassesIsNoJump(t *testing.T) {
	h := newHarness(t, top(hourAndLifetime))
	for _, pass := range []func(){
		func() { h.wait(year) },
		func() { h.wait(62 * time.Minute); h.jump(30 * time.Second) },
		func() { h.shut(); h.wait(40 * 24 * time.Hour); h.open() },
		func() { h.wait(year); h.sync(""); h.crash() },
	} {
		h.expect(payment("a", "100"), "admitted")
		pass()
		h.expectFaults()
		h.expectCommitted("0")
	}
}

func TestJumpOfTheClockPrunesNothing(t *testing.T) {
	h := newHarness(t, top(usd("100")))
	h.options.Retention.Age = 24 * time.Hour
	h.spend(payment("a", "1"))
	h.jump(year)
	if err := h.prune(t.Context()); err != nil {
		t.Fatal(err)
	}
	if base, err := h.disk.Base(t.Context(), "ns"); err != nil || base.Position != 0 {
		t.Errorf("the journal is pruned through %d (%v)", base.Position, err)
	}
}

func TestApprovalCountsFromTheRightTimeAfterAJump(t *testing.T) {
	h := newHarness(t, top(usd("0")))
	h.jump(-year)
	decidedAt := time.Unix(0, h.clock.Load()+h.jumped.Load()).UTC().Format(time.RFC3339)
	h.apply(h.yaml + `---
apiVersion: irbudget.dev/v1alpha1
kind: ExceptionAllocation
metadata: {namespace: ns, name: extra, annotations: {irbudget.dev/decided-at: "` + decidedAt + `"}}
spec: {budget: top, amounts: [{unit: USD, amount: 10}], validFor: 1h, decision: Approved}
`)
	h.expect(payment("a", "5"), "admitted")
}
