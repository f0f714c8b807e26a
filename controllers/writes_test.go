package controllers

import (
	"context"
	"testing"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

// writeLog is a client that only records what it is asked to create, and whose status it is asked to update.
type writeLog struct {
	client.Client
	created []client.Object
	status  statusLog
}

type statusLog struct {
	client.SubResourceWriter
	names []string
}

func (l *writeLog) Create(_ context.Context, object client.Object, _ ...client.CreateOption) error {
	l.created = append(l.created, object)
	return nil
}

func (l *writeLog) Status() client.SubResourceWriter { return &l.status }

func (l *statusLog) Update(_ context.Context, object client.Object, _ ...client.SubResourceUpdateOption) error {
	l.names = append(l.names, object.GetName())
	return nil
}

// newReconciler returns a reconciler whose status interval outlasts any test.
func newReconciler(log *writeLog) *budgetReconciler {
	return &budgetReconciler{
		Options:  Options{StatusInterval: 24 * time.Hour},
		client:   log,
		recorder: &events.FakeRecorder{},
		writes:   rate.NewLimiter(rate.Inf, 0),
		written:  map[types.UID]time.Time{},
	}
}

func TestBalanceWaitsButAConditionDoesNot(t *testing.T) {
	log := &writeLog{}
	r := newReconciler(log)
	stored := newBudget(t, "")
	expectWrite := func(what string, dollars int, want bool) {
		t.Helper()
		log.status.names = nil
		budget := stored.DeepCopy()
		testenv.Check(t, r.writeBudget(t.Context(), budget, budgetStatus(budget, tenantAt(1), spent(dollars))))
		written := len(log.status.names) > 0
		expectEqual(t, "whether "+what+" is written", written, want)
		if written {
			stored = budget
		}
	}
	expectWrite("the first status", 0, true)
	expectWrite("a new balance within the interval", 10, false)
	expectWrite("an overdraft within the interval", 101, true)
	r.StatusInterval = 0
	expectWrite("a new balance after the interval", 102, true)
	expectWrite("an unchanged status", 102, false)
	r.writes = rate.NewLimiter(0, 0)
	expectWrite("a new balance over the rate limit", 103, false)
}

func TestExceptionsAreMatchedByUID(t *testing.T) {
	var objects []v1alpha1.ExceptionAllocation
	for _, name := range []string{"first", "second", "recreated"} {
		object := testenv.Unchecked(testenv.Exception("shop", name, "top", "5", "")).Exceptions[0]
		object.UID = types.UID("uid-" + name)
		objects = append(objects, *object)
	}
	opened, err := policy.EncodeException(testenv.Unchecked(testenv.Exception("shop", "opened", "top", "7", "")).Exceptions[0])
	testenv.Check(t, err)
	reported := []*ledgerv1.ExceptionStatus{
		{Exception: &ledgerv1.Exception{Name: "second", Uid: "uid-second"}, Phase: "Active"},
		{Exception: &ledgerv1.Exception{Name: "recreated", Uid: "an earlier uid"}, Phase: "Active"},
		{Exception: opened, Phase: "Pending", NeedsObject: true},
		{Exception: &ledgerv1.Exception{Name: "first", Uid: "uid-first"}, Phase: "Rejected"},
	}

	log := &writeLog{}
	testenv.Check(t, newReconciler(log).reportExceptions(t.Context(), objects, reported))
	expectEqual(t, "the statuses written", log.status.names, []string{"second", "first"})
	for i, want := range []string{"Rejected", "Active", ""} {
		expectEqual(t, "the phase of "+objects[i].Name, objects[i].Status.Phase, want)
	}
	if len(log.created) != 1 {
		t.Fatalf("%d objects were created, want 1", len(log.created))
	}
	request := log.created[0].(*v1alpha1.ExceptionAllocation)
	expectEqual(t, "the request's name", request.Namespace+"/"+request.Name, "shop/opened")
	expectEqual(t, "its labels", request.Labels, map[string]string{v1alpha1.LabelEscalated: "true"})
	expectEqual(t, "its amounts", request.Spec.Amounts, []v1alpha1.Quantity{{Unit: "USD", Amount: "7"}})
}
