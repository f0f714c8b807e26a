// Package controllers carries policy from the API server into ledgerd, and
// balances back into status. Every pass states the whole policy, so the two
// sides converge whichever of them restarts, and no finalizer is needed.
package controllers

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"strings"
	"time"

	"connectrpc.com/connect"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/tools/events"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/predicate"

	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// +kubebuilder:rbac:groups=irbudget.dev,resources=riskbudgets;effectclasses,verbs=get;list;watch
// +kubebuilder:rbac:groups=irbudget.dev,resources=exceptionallocations,verbs=get;list;watch;create;delete
// +kubebuilder:rbac:groups=irbudget.dev,resources=riskbudgets/status;effectclasses/status;exceptionallocations/status,verbs=update
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch

// DefaultStatusInterval is the default of Options.StatusInterval.
const DefaultStatusInterval = 2 * time.Second

const (
	// pollEvery is how often the ledger is read. It also bounds how long a restarted ledger waits for its history to be checked.
	pollEvery     = time.Second
	ledgerTimeout = 10 * time.Second
	// maxMessageBytes keeps a message within what an event may hold.
	maxMessageBytes = 1000

	reasonLedgerUnavailable = "LedgerUnavailable"
)

// Ledger is the part of ledgerd that the controllers call.
type Ledger interface {
	ledgerv1connect.PolicyServiceClient
	ledgerv1connect.StatusServiceClient
}

// Options configure the controllers.
type Options struct {
	Ledger Ledger
	// StatusInterval is the least time between two writes of a budget's balance.
	StatusInterval time.Duration
	// TrustedKeys, if there are any, must have signed every class.
	TrustedKeys []ed25519.PublicKey
	// NotifyURL, if set, is told about exceptions, in requests signed with NotifyKey.
	NotifyURL, NotifyKey string
	// Replicated says that there are several managers, each with its own replica of ledgerd.
	Replicated bool
}

// Setup adds the controllers to mgr.
func Setup(mgr ctrl.Manager, options Options) error {
	options.StatusInterval = cmp.Or(options.StatusInterval, DefaultStatusInterval)
	err := errors.Join(setupBudgets(mgr, options), setupClasses(mgr, options), setupExceptions(mgr, options))
	if options.Replicated {
		checker := &historyChecker{ledger: options.Ledger, trees: &trees{reader: mgr.GetClient()}}
		err = errors.Join(err, mgr.Add(checker), mgr.AddReadyzCheck("history", checker.ready))
	}
	return err
}

func ready(status metav1.ConditionStatus, reason, message string) metav1.Condition {
	return condition(v1alpha1.ConditionReady, status, reason, message)
}

func condition(kind string, status metav1.ConditionStatus, reason, message string) metav1.Condition {
	if len(message) > maxMessageBytes {
		message = strings.ToValidUTF8(message[:maxMessageBytes], "") + "..."
	}
	return metav1.Condition{Type: kind, Status: status, Reason: reason, Message: message}
}

func setConditions(all *[]metav1.Condition, generation int64, conditions ...metav1.Condition) {
	for _, c := range conditions {
		c.ObservedGeneration = generation
		meta.SetStatusCondition(all, c)
	}
}

// unavailable returns the Ready condition for a ledger that cannot be synced. It quotes only what the ledger itself said,
// because a network error's text changes with every attempt, and each change would be a write.
func unavailable(err error) metav1.Condition {
	message := "The ledger does not answer, so charged calls are refused."
	if connect.IsWireError(err) {
		message = "The ledger refuses: " + err.Error()
	}
	return ready(metav1.ConditionUnknown, reasonLedgerUnavailable, message)
}

// announce emits an event for each condition whose reason has changed.
// A condition that first appears in its normal state is not worth an event, unless it is Ready.
func announce(recorder events.EventRecorder, object runtime.Object, before, after []metav1.Condition) {
	for _, c := range after {
		previous := meta.FindStatusCondition(before, c.Type)
		if previous != nil && previous.Reason == c.Reason {
			continue
		}
		if previous == nil && isNormal(c) && c.Type != v1alpha1.ConditionReady {
			continue
		}
		kind := corev1.EventTypeWarning
		if isNormal(c) {
			kind = corev1.EventTypeNormal
		}
		recorder.Eventf(object, nil, kind, c.Reason, "Reconcile", "%s", c.Message)
	}
}

// isNormal says whether a condition is in its healthy state. Ready and LedgerHealthy are normally true, and the others false.
func isNormal(c metav1.Condition) bool {
	if c.Type == v1alpha1.ConditionReady || c.Type == conditionLedgerHealthy {
		return c.Status == metav1.ConditionTrue
	}
	return c.Status != metav1.ConditionTrue
}

// specOrAnnotationsChanged filters out the events that a write of status causes.
func specOrAnnotationsChanged() builder.Predicates {
	return builder.WithPredicates(predicate.Or[client.Object](predicate.GenerationChangedPredicate{}, predicate.AnnotationChangedPredicate{}))
}

// ignoreStale drops the errors of an object that has changed, which the next pass sees.
func ignoreStale(err error) error {
	if apierrors.IsConflict(err) {
		return nil
	}
	return client.IgnoreNotFound(err)
}
