package controllers

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/timestamppb"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/events"
	"sigs.k8s.io/yaml"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

var (
	errUnreachable = errors.New("dial tcp 192.0.2.1:7420: connection refused")
	noon           = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
)

func expectEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s: -want +got:\n%s", what, diff)
	}
}

// expectCondition checks that a condition, written as "STATUS REASON: MESSAGE" or "absent", starts with want and contains the phrases.
func expectCondition(t *testing.T, conditions []metav1.Condition, kind, want string, phrases ...string) {
	t.Helper()
	got := "absent"
	if c := meta.FindStatusCondition(conditions, kind); c != nil {
		got = fmt.Sprintf("%s %s: %s", c.Status, c.Reason, c.Message)
	}
	if !strings.HasPrefix(got, want) {
		t.Errorf("%s is %q, want %q", kind, got, want)
	}
	for _, phrase := range phrases {
		if !strings.Contains(got, phrase) {
			t.Errorf("%s is %q, which lacks %q", kind, got, phrase)
		}
	}
}

// newBudget returns a budget in the namespace shop, in its third generation. Without a parent, it is the root.
func newBudget(t *testing.T, spec string) *v1alpha1.RiskBudget {
	t.Helper()
	budgets := testenv.Unchecked(testenv.Budget("shop", "b", spec)).Budgets
	if len(budgets) != 1 {
		t.Fatalf("the spec %q cannot be read", spec)
	}
	budgets[0].Generation = 3
	return &budgets[0]
}

func tenantAt(position uint64) *ledgerv1.Tenant {
	return &ledgerv1.Tenant{Name: "shop", Head: &ledgerv1.Position{LedgerId: "ledger", Tenant: "shop", Position: position, Hash: "abc"}}
}

// spent reports a budget that has committed this much of a daily limit of 100 USD.
func spent(dollars int) *ledgerv1.BudgetStatus {
	return &ledgerv1.BudgetStatus{Limits: []*ledgerv1.Balance{
		{Unit: "USD", Window: "24h", Amount: "100", Reserved: "0", Committed: fmt.Sprint(dollars), Free: fmt.Sprint(max(0, 100-dollars))},
	}}
}

func TestBudgetReadiness(t *testing.T) {
	const advisory = "advisory: {perPod: [{unit: USD, amount: 5}]}"
	orphan := &ledgerv1.BudgetStatus{Problem: "ParentMissing", ProblemMessage: "there is no top", Frozen: true}
	for _, c := range []struct {
		spec     string
		reported *ledgerv1.BudgetStatus
		want     string
	}{
		{"", spent(0), "True Enforcing"},
		{"mode: Observe", spent(0), "True Observing"},
		{advisory, spent(0), "True Advisory"},
		{"mode: Observe, " + advisory, spent(0), "True Observing"},
		{"mode: Observe", &ledgerv1.BudgetStatus{Frozen: true}, "True Frozen"},
		{"", orphan, "False ParentMissing: there is no top"},
	} {
		status := budgetStatus(newBudget(t, c.spec), tenantAt(1), c.reported)
		expectCondition(t, status.Conditions, "Ready", c.want)
		expectEqual(t, "the status's generation", status.ObservedGeneration, 3)
		expectEqual(t, "the condition's generation", status.Conditions[0].ObservedGeneration, 3)
	}
}

func TestBudgetShowsEachLimitAndTheFullest(t *testing.T) {
	budget := newBudget(t, "")
	budget.Status = budgetStatus(budget, tenantAt(1), spent(99))
	reported := &ledgerv1.BudgetStatus{Limits: []*ledgerv1.Balance{
		{Unit: "USD", Window: "24h", Amount: "1000", Reserved: "0", Committed: "400", Free: "600", Approved: "0", Stressed: "0"},
		{Unit: "EUR", Window: "1h", Amount: "100", Reserved: "20", Committed: "70", Free: "25", Approved: "5", Stressed: "8", Diversified: "15"},
		{Unit: "rows", Window: "1h", Amount: "0", Reserved: "0", Committed: "0", Free: "0", Diversified: "0"},
	}}
	status := budgetStatus(budget, tenantAt(2), reported)
	expectEqual(t, "limits", status.Limits, []v1alpha1.LimitStatus{
		{Unit: "USD", Window: "24h", Amount: "1000", Reserved: "0", Committed: "400", Free: "600"},
		{Unit: "EUR", Window: "1h", Amount: "100", Reserved: "20", Committed: "70", Free: "25", Approved: "5", Stressed: "8", Diversified: "15"},
		{Unit: "rows", Window: "1h", Amount: "0", Reserved: "0", Committed: "0", Free: "0"},
	})
	want := &v1alpha1.LimitSummary{Unit: "EUR", Window: "1h", Amount: "100", Used: "75", Free: "25", Approved: "5", Pressure: "75%"}
	expectEqual(t, "the fullest limit", status.Fullest, want)
}

func TestOverdrawnOnlyPastTheLimit(t *testing.T) {
	diversified := spent(110)
	diversified.Limits[0].Diversified = "10"
	reserved := spent(100)
	reserved.Limits[0].Reserved = "0.000001"
	for _, c := range []struct {
		reported *ledgerv1.BudgetStatus
		want     string
	}{
		{spent(100), "False WithinLimits"},
		{spent(101), "True OverLimit: More than 100 USD (24h) is charged"},
		{diversified, "False WithinLimits"},
		{reserved, "True OverLimit"},
	} {
		expectCondition(t, budgetStatus(newBudget(t, ""), tenantAt(1), c.reported).Conditions, "Overdrawn", c.want)
	}
}

func TestLostHistoryKeepsTheOldBalanceAndPosition(t *testing.T) {
	budget := newBudget(t, "")
	budget.Status = budgetStatus(budget, tenantAt(7), spent(60))
	emptied := tenantAt(0)
	emptied.Gap = "gap-123"

	status := budgetStatus(budget, emptied, spent(0))
	expectCondition(t, status.Conditions, "Ready", "False HistoryLost", "-n shop riskbudget NAME irbudget.dev/accept-gap=gap-123")
	expectEqual(t, "the committed amount", status.Limits[0].Committed, "60")
	expectEqual(t, "the position", status.Ledger, &v1alpha1.LedgerPosition{ID: "ledger", Tenant: "shop", Position: 7, Hash: "abc"})
	expectCondition(t, budget.Status.Conditions, "Ready", "True Enforcing") // The caller compares the two, so the old one must not change.
}

func TestOnlyTheRootFollowsEveryJournalPosition(t *testing.T) {
	for _, c := range []struct {
		name, spec string
		dollars    int
		want       int64
	}{
		{"the root", "", 10, 2},
		{"an idle child", "parent: {name: top}", 10, 1},
		{"a child whose balance changed", "parent: {name: top}", 11, 2},
	} {
		budget := newBudget(t, c.spec)
		budget.Status = budgetStatus(budget, tenantAt(1), spent(10))
		expectEqual(t, c.name, budgetStatus(budget, tenantAt(2), spent(c.dollars)).Ledger.Position, c.want)
	}
}

func TestLedgerFaultLeavesABudgetReady(t *testing.T) {
	tenant := tenantAt(1)
	expectCondition(t, budgetStatus(newBudget(t, ""), tenant, spent(0)).Conditions, "LedgerHealthy", "True NoFaults")

	tenant.Faults = []*ledgerv1.Fault{{Code: "ClockAhead", Message: "Set the clock."}, {Code: "TotalDamaged", Message: "Repair it."}}
	conditions := budgetStatus(newBudget(t, ""), tenant, spent(0)).Conditions
	expectCondition(t, conditions, "LedgerHealthy", "False ClockAhead: Set the clock. Repair it.")
	expectCondition(t, conditions, "Ready", "True Enforcing")
}

func TestSurgeShowsOnTheBudgetsThatItConcerns(t *testing.T) {
	tenant := tenantAt(1)
	tenant.Correlations = []*ledgerv1.Correlation{
		{Name: "grain", State: "Calm"},
		{Name: "metals", State: "Surge", Onset: timestamppb.New(noon)},
		{Name: "oil", State: "Learning"},
	}
	const surging = "True Surge: Calls are surging, and keep their stress price: metals from 2026-01-02T12:00:00Z"
	for spec, want := range map[string]string{
		"":                               surging,
		"parent: {name: top}, surge: {}": surging,
		"parent: {name: top}, correlation: grain": "False Calm",
		"parent: {name: top}, correlation: oil":   "False Learning",
		"parent: {name: top}":                     "absent",
	} {
		budget := newBudget(t, spec)
		budget.Status = budgetStatus(budget, tenant, spent(0))
		expectCondition(t, budget.Status.Conditions, "Surge", want)
		expectCondition(t, budgetStatus(budget, tenantAt(2), spent(0)).Conditions, "Surge", "absent")
	}
}

func TestUnavailableQuotesOnlyTheLedgerItself(t *testing.T) {
	expectEqual(t, "a network error", unavailable(errUnreachable).Message, "The ledger does not answer, so charged calls are refused.")
	refusal := connect.NewWireError(connect.CodeInvalidArgument, errors.New("too many budgets"))
	expectCondition(t, []metav1.Condition{unavailable(refusal)}, "Ready", "Unknown LedgerUnavailable", "too many budgets")
}

func TestLongMessageIsCutBetweenCharacters(t *testing.T) {
	message := ready(metav1.ConditionFalse, "Invalid", strings.Repeat("€", 1000)).Message
	if len(message) > 1024 || !utf8.ValidString(message) || !strings.HasSuffix(message, "€...") {
		t.Errorf("an event cannot carry %q", message)
	}
}

// newClass returns a class named c, and its compiled form. The spec need not be valid.
func newClass(t *testing.T, spec string) (*v1alpha1.EffectClass, *policy.Class) {
	t.Helper()
	class := &v1alpha1.EffectClass{ObjectMeta: metav1.ObjectMeta{Name: "c", Generation: 1}}
	testenv.Check(t, yaml.UnmarshalStrict([]byte("{"+spec+"}"), &class.Spec))
	source, err := policy.EncodeClass(class, nil)
	testenv.Check(t, err)
	return class, policy.NewRegistry([]*ledgerv1.Class{source}, nil).Class("c")
}

const orderSpec = `reversibility: Compensatable, match: [{http: {hosts: [a.test, b.test]}}, {http: {hosts: [a.test, c.test]}}],
  charges: [{unit: USD, value: args.amount, recovery: {fixed: 0.75}}]`

func TestClassStaysReadyThroughAnOutageUntilItIsEdited(t *testing.T) {
	class, compiled := newClass(t, orderSpec)
	expectCondition(t, classStatus(class, compiled, nil, errUnreachable).Conditions, "Ready", "Unknown LedgerUnavailable")

	class.Status = classStatus(class, compiled, &ledgerv1.GetLedgerResponse{}, nil)
	expectCondition(t, class.Status.Conditions, "Ready", "True Published")
	expectEqual(t, "hosts", class.Status.Hosts, "a.test, b.test +1")
	expectEqual(t, "price", class.Status.Price, "25% USD")
	expectEqual(t, "the status in an outage", classStatus(class, compiled, nil, errUnreachable), class.Status)

	class.Generation++
	expectCondition(t, classStatus(class, compiled, nil, errUnreachable).Conditions, "Ready", "Unknown LedgerUnavailable")
}

func TestInvalidClassHasNoPrice(t *testing.T) {
	class, compiled := newClass(t, strings.Replace(orderSpec, "args.amount", "args.amount *", 1))
	status := classStatus(class, compiled, &ledgerv1.GetLedgerResponse{}, nil)
	expectCondition(t, status.Conditions, "Ready", "False Invalid", "spec.charges[0].value")
	expectEqual(t, "price", status.Price, "")
}

func TestUnderpricedLastsUntilTheLedgerWithdrawsIt(t *testing.T) {
	class, compiled := newClass(t, orderSpec)
	ledger := &ledgerv1.GetLedgerResponse{Repricings: []*ledgerv1.Repricing{
		{Class: "other", Tenant: "bank", Unit: "USD", Share: 0.9},
		{Class: "c", Tenant: "shop", Unit: "USD", Share: 0.6},
	}}
	class.Status = classStatus(class, compiled, ledger, nil)
	expectCondition(t, class.Status.Conditions, "Underpriced", "True PricedUp", "it is charged 60% USD in shop")
	expectCondition(t, classStatus(class, compiled, nil, errUnreachable).Conditions, "Underpriced", "True PricedUp")
	expectCondition(t, classStatus(class, compiled, &ledgerv1.GetLedgerResponse{}, nil).Conditions, "Underpriced", "absent")
}

func TestToolChangedCountsOnlyTheCurrentPin(t *testing.T) {
	pin := "sha256:" + strings.Repeat("a", 64)
	class, compiled := newClass(t, "reversibility: ReadOnly, match: [{mcp: {hosts: [a.test], tools: [quote], pins: {quote: '"+pin+"'}}}]")
	seen := func(class, pin string) *ledgerv1.GetLedgerResponse {
		sighting := &ledgerv1.ToolSighting{Class: class, Host: "a.test", Tool: "quote", Pin: pin, Digest: "sha256:new"}
		return &ledgerv1.GetLedgerResponse{ChangedTools: []*ledgerv1.ToolSighting{sighting}}
	}
	expectCondition(t, classStatus(class, compiled, seen("c", "sha256:old"), nil).Conditions, "ToolChanged", "False PinsHold")
	expectCondition(t, classStatus(class, compiled, seen("other", pin), nil).Conditions, "ToolChanged", "False PinsHold")

	class.Status = classStatus(class, compiled, seen("c", pin), nil)
	expectCondition(t, class.Status.Conditions, "ToolChanged", "True ToolChanged", `"quote" at a.test is now sha256:new`)
	expectEqual(t, "price", class.Status.Price, "free")

	_, unpinned := newClass(t, orderSpec)
	expectCondition(t, classStatus(class, unpinned, seen("c", pin), nil).Conditions, "ToolChanged", "absent")
}

func TestExceptionIsReadyOnlyWhileActive(t *testing.T) {
	object := testenv.Unchecked(testenv.Exception("shop", "more", "top", "500", "")).Exceptions[0]
	reported := &ledgerv1.ExceptionStatus{
		Phase:     "Active",
		Effects:   2,
		Used:      []*ledgerv1.Quantity{{Unit: "USD", Amount: "120"}},
		ExpiresAt: timestamppb.New(noon.Add(time.Millisecond)),
	}
	object.Status = exceptionStatus(object, reported)
	expectCondition(t, object.Status.Conditions, "Ready", "True Active: The exception is Active.")
	expectEqual(t, "summary", object.Status.Summary, "120 of 500 USD")
	expectEqual(t, "effects", object.Status.Effects, 2)
	// The API server stores whole seconds, so anything finer would look like a change on every pass.
	expectEqual(t, "expiry", object.Status.ExpiresAt.Time, noon)

	reported.Phase = "Revoked"
	reported.Message = "Bob revoked it."
	status := exceptionStatus(object, reported)
	expectCondition(t, status.Conditions, "Ready", "False Revoked: Bob revoked it.")
	expectEqual(t, "phase", status.Phase, "Revoked")
	expectEqual(t, "used", status.Used, []v1alpha1.Quantity{{Unit: "USD", Amount: "120"}})
}

func TestEventsAnnounceOnlyChanges(t *testing.T) {
	budget := newBudget(t, "")
	faulty := tenantAt(1)
	faulty.Faults = []*ledgerv1.Fault{{Code: "ClockAhead", Message: "Set the clock."}}
	for i, step := range []struct {
		tenant  *ledgerv1.Tenant
		dollars int
		want    []string
	}{
		{tenantAt(1), 0, []string{"Normal Enforcing"}},
		{tenantAt(1), 50, nil},
		{faulty, 101, []string{"Warning OverLimit", "Warning ClockAhead"}},
		{tenantAt(1), 0, []string{"Normal WithinLimits", "Normal NoFaults"}},
	} {
		before := budget.Status
		budget.Status = budgetStatus(budget, step.tenant, spent(step.dollars))
		recorder := events.NewFakeRecorder(10)
		announce(recorder, budget, before.Conditions, budget.Status.Conditions)
		close(recorder.Events)
		var got []string
		for event := range recorder.Events {
			typeAndReason := strings.Fields(event)[:2]
			got = append(got, strings.Join(typeAndReason, " "))
		}
		expectEqual(t, fmt.Sprint("the events of step ", i), got, step.want)
	}
}
