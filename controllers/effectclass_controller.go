package controllers

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/source"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// classWritesPerPass keeps a flood of status from holding up the next edit.
const classWritesPerPass = 20

// classReconciler reconciles the whole registry under one request, so sidecars
// never see a set of classes that did not exist.
type classReconciler struct {
	Options
	client   client.Client
	recorder events.EventRecorder
	registry *policy.Registry
	failing  bool
}

func setupClasses(mgr ctrl.Manager, options Options) error {
	all := named("registry")
	return ctrl.NewControllerManagedBy(mgr).Named("effectclass").
		Watches(&v1alpha1.EffectClass{},
			handler.EnqueueRequestsFromMapFunc(func(context.Context, client.Object) []ctrl.Request { return []ctrl.Request{all} }),
			builder.WithPredicates(predicate.GenerationChangedPredicate{})).
		// The ledger must hear of an empty registry too.
		WatchesRawSource(source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[ctrl.Request]) error {
			queue.Add(all)
			return nil
		})).
		Complete(&classReconciler{Options: options, client: mgr.GetClient(), recorder: mgr.GetEventRecorder("irbudget")})
}

func (r *classReconciler) Reconcile(ctx context.Context, _ ctrl.Request) (ctrl.Result, error) {
	var list v1alpha1.EffectClassList
	if err := r.client.List(ctx, &list); err != nil {
		return ctrl.Result{}, err
	}
	sources := make([]*ledgerv1.Class, len(list.Items))
	for i := range list.Items {
		var err error
		if sources[i], err = policy.EncodeClass(&list.Items[i]); err != nil {
			return ctrl.Result{}, err
		}
	}
	r.registry = policy.NewRegistry(sources, r.registry)
	syncErr := r.sync(ctx)
	if syncErr != nil && !r.failing {
		ctrl.LoggerFrom(ctx).Error(syncErr, "Cannot reach the ledger; retrying")
	}
	r.failing = syncErr != nil

	for i, writes := 0, 0; i < len(list.Items) && writes < classWritesPerPass; i++ {
		class := &list.Items[i]
		before := class.Status
		if class.Status = classStatus(class, r.registry.Class(class.Name), syncErr); equality.Semantic.DeepEqual(before, class.Status) {
			continue
		}
		writes++
		if err := r.client.Status().Update(ctx, class); err == nil {
			announce(r.recorder, class, before.Conditions, class.Status.Conditions)
		} else if ignoreStale(err) != nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot write a class's status", "class", class.Name)
		}
	}
	return ctrl.Result{RequeueAfter: pollEvery}, nil
}

func (r *classReconciler) sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	ledger, err := r.Ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if err == nil && ledger.ClassesRevision != r.registry.Revision {
		_, err = r.Ledger.SyncClasses(ctx, &ledgerv1.SyncClassesRequest{Classes: r.registry.Sources})
	}
	return err
}

func classStatus(class *v1alpha1.EffectClass, compiled *policy.Class, syncErr error) v1alpha1.EffectClassStatus {
	status := *class.Status.DeepCopy()
	status.ObservedGeneration, status.Hosts, status.Price = class.Generation, hosts(compiled), price(compiled)
	condition := ready(metav1.ConditionTrue, "Published", "The ledger has published this class to the sidecars.")
	switch current := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); {
	case len(compiled.Faults) > 0:
		status.Price = ""
		condition = ready(metav1.ConditionFalse, policy.ReasonInvalid, "Every call to its hosts is denied: "+compiled.Faults.ToAggregate().Error())
	case syncErr == nil:
	case current != nil && current.Status == metav1.ConditionTrue && current.ObservedGeneration == class.Generation:
		// Sidecars keep what they have been sent.
	default:
		condition = unavailable(syncErr)
	}
	condition.ObservedGeneration = class.Generation
	meta.SetStatusCondition(&status.Conditions, condition)
	return status
}

func hosts(class *policy.Class) string {
	var names []string
	for _, m := range class.Matches {
		for _, host := range m.Hosts {
			if !slices.Contains(names, host.String()) {
				names = append(names, host.String())
			}
		}
	}
	return abridge(names)
}

func price(class *policy.Class) string {
	if class.Free {
		return "free"
	}
	var shares []string
	for _, charge := range class.Charges {
		shares = append(shares, fmt.Sprintf("%.4g%% %s", 100*charge.Recovery.Loss(policy.DefaultConfidence).Float(), charge.Unit))
	}
	return abridge(shares)
}

func abridge(items []string) string {
	if len(items) > 2 {
		return fmt.Sprintf("%s, %s +%d", items[0], items[1], len(items)-2)
	}
	return strings.Join(items, ", ")
}
