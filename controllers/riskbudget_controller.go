package controllers

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/time/rate"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/source"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// balanceWritesPerSecond bounds the load that a busy fleet puts on the API server.
const balanceWritesPerSecond = 20

// budgetReconciler reconciles a whole tenant at a time. A request's name is the tenant's.
type budgetReconciler struct {
	Options
	client   client.Client
	recorder events.EventRecorder
	writes   *rate.Limiter

	trees *trees
	queue workqueue.TypedRateLimitingInterface[ctrl.Request]

	mu sync.Mutex
	// written has the time of each write of an object's status within the last StatusInterval.
	written map[types.UID]time.Time
}

func setupBudgets(mgr ctrl.Manager, options Options) error {
	r := &budgetReconciler{
		Options:  options,
		client:   mgr.GetClient(),
		recorder: mgr.GetEventRecorder("irbudget"),
		writes:   rate.NewLimiter(balanceWritesPerSecond, balanceWritesPerSecond),
		trees:    &trees{reader: mgr.GetClient()},
		written:  map[types.UID]time.Time{},
	}
	changed := func(namespaceOf func(client.Object) string) handler.EventHandler {
		return handler.EnqueueRequestsFromMapFunc(func(_ context.Context, o client.Object) []ctrl.Request {
			r.trees.invalidate()
			return []ctrl.Request{named(namespaceOf(o))}
		})
	}
	return ctrl.NewControllerManagedBy(mgr).Named("riskbudget").
		Watches(&v1alpha1.RiskBudget{}, changed(client.Object.GetNamespace), specOrAnnotationsChanged()).
		Watches(&v1alpha1.ExceptionAllocation{},
			handler.EnqueueRequestsFromMapFunc(func(_ context.Context, o client.Object) []ctrl.Request {
				return []ctrl.Request{named(o.GetNamespace())}
			}),
			builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		Watches(&corev1.Namespace{}, changed(client.Object.GetName), builder.WithPredicates(predicate.LabelChangedPredicate{})).
		WatchesRawSource(source.Func(r.pollLedger)).
		WithOptions(controller.Options{MaxConcurrentReconciles: 8}).
		Complete(r)
}

func named(name string) ctrl.Request {
	return ctrl.Request{NamespacedName: types.NamespacedName{Name: name}}
}

// pollLedger queues the tenants that either side knows. That keeps balances
// fresh, and finds budgets that were deleted while the manager was down.
func (r *budgetReconciler) pollLedger(ctx context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
	r.queue = queue
	go wait.UntilWithContext(ctx, func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
		defer cancel()
		resp, _ := r.Ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{}) // Reconcile reports a ledger that is down.
		for _, tenant := range append(resp.GetTenants(), r.trees.roots()...) {
			queue.Add(named(tenant))
		}
		r.forgetOldWrites()
	}, pollEvery)
	return nil
}

func (r *budgetReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	forest, budgets, err := r.trees.tenant(ctx, req.Name)
	if err != nil {
		return ctrl.Result{}, err
	}
	// A namespace with a parent elsewhere is reconciled with that tenant.
	if root := forest.Tenant(req.Name); root != req.Name {
		r.queue.Add(named(root))
	}
	exceptions, err := r.listExceptions(ctx, req.Name, forest, budgets)
	if err != nil {
		return ctrl.Result{}, err
	}
	tenant, syncErr := r.sync(ctx, req.Name, forest, budgets, exceptions)

	failed := r.reportExceptions(ctx, exceptions, tenant.GetExceptions())
	// The order is random, so that no budget always loses the race for a write.
	for _, i := range rand.Perm(len(budgets)) {
		budget := &budgets[i]
		var status v1alpha1.RiskBudgetStatus
		if syncErr == nil {
			refineProblem(tenant.Budgets[i], forest, budget)
			status = budgetStatus(budget, tenant, tenant.Budgets[i])
		} else {
			status = withConditions(budget, unavailable(syncErr))
		}
		failed = errors.Join(failed, r.writeBudget(ctx, budget, status))
	}
	return ctrl.Result{}, failed
}

// refineProblem replaces the problem that the ledger reports for a budget with the one that the whole forest shows.
// A tenant cannot see a parent that refuses it, so the ledger calls that parent missing.
func refineProblem(reported *ledgerv1.BudgetStatus, forest *policy.Forest, budget *v1alpha1.RiskBudget) {
	problem := forest.Problem(forest.Budget(budget.Namespace, budget.Name))
	if problem != nil && reported.Problem != "" {
		reported.Problem = problem.Reason
		reported.ProblemMessage = problem.String()
	}
}

// sync sends a tenant's whole policy to the ledger, and returns its report. The report's budgets are in the order given.
func (r *budgetReconciler) sync(
	ctx context.Context, tenant string, forest *policy.Forest, budgets []v1alpha1.RiskBudget, exceptions []v1alpha1.ExceptionAllocation,
) (*ledgerv1.Tenant, error) {
	req := &ledgerv1.SyncTenantRequest{Tenant: tenant, Witnesses: witnesses(budgets)}
	for i := range exceptions {
		source, err := policy.EncodeException(&exceptions[i])
		if err != nil {
			return nil, err
		}
		req.Exceptions = append(req.Exceptions, source)
	}
	for i := range budgets {
		budget := &budgets[i]
		source, err := forest.Encode(budget)
		if err != nil {
			return nil, err
		}
		req.Budgets = append(req.Budgets, source)
		if req.AcceptGap == "" && isRoot(budget, tenant) {
			req.AcceptGap = budget.Annotations[v1alpha1.AnnotationAcceptGap]
		}
	}
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	resp, err := r.Ledger.SyncTenant(ctx, req)
	if err == nil && len(resp.Tenant.GetBudgets()) != len(budgets) {
		err = errors.New("the ledger reported other budgets than it was sent")
	}
	return resp.GetTenant(), err
}

// writeBudget stores a budget's status if it has changed.
func (r *budgetReconciler) writeBudget(ctx context.Context, budget *v1alpha1.RiskBudget, status v1alpha1.RiskBudgetStatus) error {
	before := budget.Status
	if equality.Semantic.DeepEqual(before, status) {
		return nil
	}
	budget.Status = status
	return r.writeStatus(ctx, budget, before.Conditions, status.Conditions)
}

// writeStatus stores an object's changed status. A change of conditions is written at once. A change of balance alone
// is rate-limited: it is left to a later pass, so that it never delays the policy.
func (r *budgetReconciler) writeStatus(ctx context.Context, object client.Object, before, after []metav1.Condition) error {
	urgent := !equality.Semantic.DeepEqual(before, after)
	if !r.allowWrite(object.GetUID(), urgent) {
		return nil
	}
	if err := r.client.Status().Update(ctx, object); err != nil {
		return ignoreStale(err)
	}
	announce(r.recorder, object, before, after)
	return nil
}

// allowWrite says whether an object's status may be written now, and if so counts the write.
func (r *budgetReconciler) allowWrite(object types.UID, urgent bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !urgent && (time.Since(r.written[object]) < r.StatusInterval || !r.writes.Allow()) {
		return false
	}
	r.written[object] = time.Now()
	return true
}

func (r *budgetReconciler) forgetOldWrites() {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.written, func(_ types.UID, at time.Time) bool { return time.Since(at) >= r.StatusInterval })
}
