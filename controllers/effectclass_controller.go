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
	"irbudget.dev/irbudget/internal/denial"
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
			builder.WithPredicates(predicate.Or[client.Object](predicate.GenerationChangedPredicate{}, predicate.AnnotationChangedPredicate{}))).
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
		if sources[i], err = policy.EncodeClass(&list.Items[i], r.TrustedKeys); err != nil {
			return ctrl.Result{}, err
		}
	}
	r.registry = policy.NewRegistry(sources, r.registry)
	ledger, syncErr := r.sync(ctx)
	if syncErr != nil && !r.failing {
		ctrl.LoggerFrom(ctx).Error(syncErr, "Cannot reach the ledger; retrying")
	}
	r.failing = syncErr != nil

	for i, writes := 0, 0; i < len(list.Items) && writes < classWritesPerPass; i++ {
		class := &list.Items[i]
		before := class.Status
		if class.Status = classStatus(class, r.registry.Class(class.Name), ledger, syncErr); equality.Semantic.DeepEqual(before, class.Status) {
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

func (r *classReconciler) sync(ctx context.Context) (*ledgerv1.GetLedgerResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	ledger, err := r.Ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if err == nil && ledger.ClassesRevision != r.registry.Revision {
		_, err = r.Ledger.SyncClasses(ctx, &ledgerv1.SyncClassesRequest{Classes: r.registry.Sources})
	}
	return ledger, err
}

func classStatus(class *v1alpha1.EffectClass, compiled *policy.Class, ledger *ledgerv1.GetLedgerResponse, syncErr error) v1alpha1.EffectClassStatus {
	status := *class.Status.DeepCopy()
	status.ObservedGeneration, status.Hosts, status.Price = class.Generation, hosts(compiled), price(compiled)
	readiness := ready(metav1.ConditionTrue, "Published", "The ledger has published this class to the sidecars.")
	switch current := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); {
	case len(compiled.Faults) > 0:
		status.Price = ""
		readiness = ready(metav1.ConditionFalse, policy.ReasonInvalid, "Every call to its hosts is denied: "+compiled.Faults.ToAggregate().Error())
	case syncErr == nil:
	case current != nil && current.Status == metav1.ConditionTrue && current.ObservedGeneration == class.Generation:
		// Sidecars keep what they have been sent.
	default:
		readiness = unavailable(syncErr)
	}
	conditions := []metav1.Condition{readiness}
	if !slices.ContainsFunc(compiled.AllMatches(), func(m *policy.Match) bool { return len(m.Pins) > 0 }) {
		meta.RemoveStatusCondition(&status.Conditions, denial.ToolChanged)
	} else if syncErr == nil {
		conditions = append(conditions, toolChanged(compiled, ledger.ChangedTools))
	}
	if repriced, applies := underpriced(class.Name, ledger.GetRepricings()); applies {
		conditions = append(conditions, repriced)
	} else if syncErr == nil {
		meta.RemoveStatusCondition(&status.Conditions, conditionUnderpriced)
	}
	setConditions(&status.Conditions, class.Generation, conditions...)
	return status
}

func toolChanged(class *policy.Class, sightings []*ledgerv1.ToolSighting) metav1.Condition {
	var changes []string
	for _, seen := range sightings {
		if seen.Class == class.Name && class.Pins(seen.Tool, seen.Pin) {
			changes = append(changes, fmt.Sprintf("%q at %s is now %s", seen.Tool, seen.Host, seen.Digest))
		}
	}
	if len(changes) == 0 {
		return condition(denial.ToolChanged, metav1.ConditionFalse, "PinsHold", "No tool has been seen to differ from its pin.")
	}
	return condition(denial.ToolChanged, metav1.ConditionTrue, denial.ToolChanged, "Calls count as unmatched until you review the tool and update its pin: "+strings.Join(changes, "; "))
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
