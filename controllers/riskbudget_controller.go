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
	"k8s.io/apimachinery/pkg/types"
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
	// written holds the budgets whose status was written within StatusInterval.
	written map[types.UID]time.Time
}

func setupBudgets(mgr ctrl.Manager, options Options) error {
	r := &budgetReconciler{
		Options: options, client: mgr.GetClient(), recorder: mgr.GetEventRecorder("irbudget"),
		writes: rate.NewLimiter(balanceWritesPerSecond, balanceWritesPerSecond), written: map[types.UID]time.Time{},
	}
	r.trees = &trees{reader: r.client}
	changed := func(namespaceOf func(client.Object) string) handler.EventHandler {
		return handler.EnqueueRequestsFromMapFunc(func(_ context.Context, o client.Object) []ctrl.Request {
			r.trees.invalidate()
			return []ctrl.Request{named(namespaceOf(o))}
		})
	}
	return ctrl.NewControllerManagedBy(mgr).Named("riskbudget").
		Watches(&v1alpha1.RiskBudget{}, changed(client.Object.GetNamespace),
			builder.WithPredicates(predicate.Or[client.Object](predicate.GenerationChangedPredicate{}, predicate.AnnotationChangedPredicate{}))).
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
	go func() {
		for {
			callCtx, cancel := context.WithTimeout(ctx, ledgerTimeout)
			resp, _ := r.Ledger.GetLedger(callCtx, &ledgerv1.GetLedgerRequest{}) // Reconcile reports a ledger that is down
			cancel()
			for _, tenant := range append(resp.GetTenants(), r.trees.roots()...) {
				queue.Add(named(tenant))
			}
			r.forgetOldWrites()
			select {
			case <-ctx.Done():
				return
			case <-time.After(pollEvery):
			}
		}
	}()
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

	// In random order, so that no budget always loses the race for a write.
	failed := r.reportExceptions(ctx, exceptions, tenant.GetExceptions())
	for _, i := range rand.Perm(len(budgets)) {
		var status v1alpha1.RiskBudgetStatus
		if syncErr == nil {
			// The tenant cannot see a parent that refuses it, so the ledger calls that one missing.
			if p := forest.Problem(forest.Budget(budgets[i].Namespace, budgets[i].Name)); p != nil && tenant.Budgets[i].Problem != "" {
				tenant.Budgets[i].Problem, tenant.Budgets[i].ProblemMessage = p.Reason, p.String()
			}
			status = budgetStatus(&budgets[i], tenant, tenant.Budgets[i])
		} else {
			status = withConditions(&budgets[i], unavailable(syncErr))
		}
		failed = errors.Join(failed, r.write(ctx, &budgets[i], status))
	}
	return ctrl.Result{}, failed
}

// sync returns a tenant whose budgets are in the order given.
func (r *budgetReconciler) sync(ctx context.Context, tenant string, forest *policy.Forest, budgets []v1alpha1.RiskBudget, exceptions []v1alpha1.ExceptionAllocation) (*ledgerv1.Tenant, error) {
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

// write stores a changed status. A new condition goes out at once; a balance
// waits for its turn, and never holds up the policy behind it.
func (r *budgetReconciler) write(ctx context.Context, budget *v1alpha1.RiskBudget, status v1alpha1.RiskBudgetStatus) error {
	before := budget.Status
	if equality.Semantic.DeepEqual(before, status) {
		return nil
	}
	if !r.takeTurn(budget.UID, !equality.Semantic.DeepEqual(before.Conditions, status.Conditions)) {
		return nil
	}
	budget.Status = status
	if err := r.client.Status().Update(ctx, budget); err != nil {
		return ignoreStale(err)
	}
	announce(r.recorder, budget, before.Conditions, status.Conditions)
	return nil
}

func (r *budgetReconciler) takeTurn(budget types.UID, urgent bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !urgent && (time.Since(r.written[budget]) < r.StatusInterval || !r.writes.Allow()) {
		return false
	}
	r.written[budget] = time.Now()
	return true
}

func (r *budgetReconciler) forgetOldWrites() {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.written, func(_ types.UID, at time.Time) bool { return time.Since(at) >= r.StatusInterval })
}
