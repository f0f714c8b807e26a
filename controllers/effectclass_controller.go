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
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/handler"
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
	enqueueAll := handler.EnqueueRequestsFromMapFunc(func(context.Context, client.Object) []ctrl.Request { return []ctrl.Request{all} })
	return ctrl.NewControllerManagedBy(mgr).Named("effectclass").
		Watches(&v1alpha1.EffectClass{}, enqueueAll, specOrAnnotationsChanged()).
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
		encoded, err := policy.EncodeClass(&list.Items[i], r.TrustedKeys)
		if err != nil {
			return ctrl.Result{}, err
		}
		sources[i] = encoded
	}
	r.registry = policy.NewRegistry(sources, r.registry)
	ledger, syncErr := r.sync(ctx)
	if syncErr != nil && !r.failing {
		ctrl.LoggerFrom(ctx).Error(syncErr, "Cannot reach the ledger; retrying")
	}
	r.failing = syncErr != nil

	r.writeStatuses(ctx, list.Items, ledger, syncErr)
	return ctrl.Result{RequeueAfter: pollEvery}, nil
}

// writeStatuses stores the statuses that have changed, up to classWritesPerPass of them.
func (r *classReconciler) writeStatuses(
	ctx context.Context, classes []v1alpha1.EffectClass, ledger *ledgerv1.GetLedgerResponse, syncErr error,
) {
	writes := 0
	for i := range classes {
		if writes == classWritesPerPass {
			return
		}
		class := &classes[i]
		before := class.Status
		class.Status = classStatus(class, r.registry.Class(class.Name), ledger, syncErr)
		if equality.Semantic.DeepEqual(before, class.Status) {
			continue
		}
		writes++
		err := r.client.Status().Update(ctx, class)
		if err == nil {
			announce(r.recorder, class, before.Conditions, class.Status.Conditions)
		} else if ignoreStale(err) != nil {
			ctrl.LoggerFrom(ctx).Error(err, "Cannot write a class's status", "class", class.Name)
		}
	}
}

// sync sends the registry to the ledger if it has another revision, and returns what the ledger reported before that.
func (r *classReconciler) sync(ctx context.Context) (*ledgerv1.GetLedgerResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	ledger, err := r.Ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if err == nil && ledger.ClassesRevision != r.registry.Revision {
		_, err = r.Ledger.SyncClasses(ctx, &ledgerv1.SyncClassesRequest{Classes: r.registry.Sources})
	}
	return ledger, err
}

// classStatus returns a class's new status. While the ledger cannot be synced, what it last reported is kept.
func classStatus(
	class *v1alpha1.EffectClass, compiled *policy.Class, ledger *ledgerv1.GetLedgerResponse, syncErr error,
) v1alpha1.EffectClassStatus {
	status := *class.Status.DeepCopy()
	status.ObservedGeneration = class.Generation
	status.Hosts = hosts(compiled)
	status.Price = price(compiled)
	if len(compiled.Faults) > 0 {
		status.Price = ""
	}
	conditions := []metav1.Condition{classReadiness(class, compiled, syncErr)}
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

func classReadiness(class *v1alpha1.EffectClass, compiled *policy.Class, syncErr error) metav1.Condition {
	if len(compiled.Faults) > 0 {
		return ready(metav1.ConditionFalse, policy.ReasonInvalid, "Every call to its hosts is denied: "+compiled.Faults.ToAggregate().Error())
	}
	// Sidecars keep what they have been sent, so a published class stays ready through an outage.
	current := meta.FindStatusCondition(class.Status.Conditions, v1alpha1.ConditionReady)
	published := current != nil && current.Status == metav1.ConditionTrue && current.ObservedGeneration == class.Generation
	if syncErr != nil && !published {
		return unavailable(syncErr)
	}
	return ready(metav1.ConditionTrue, "Published", "The ledger has published this class to the sidecars.")
}

// toolChanged returns the condition that says whether an MCP tool has been seen to differ from the class's pin.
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
	message := "Calls count as unmatched until you review the tool and update its pin: " + strings.Join(changes, "; ")
	return condition(denial.ToolChanged, metav1.ConditionTrue, denial.ToolChanged, message)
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

// price summarises the share of a call's value that is charged, at the default confidence.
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

// abridge lists the first two items and counts the rest, to fit a column of kubectl get.
func abridge(items []string) string {
	if len(items) > 2 {
		return fmt.Sprintf("%s, %s +%d", items[0], items[1], len(items)-2)
	}
	return strings.Join(items, ", ")
}
