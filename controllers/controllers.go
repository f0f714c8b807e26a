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
	"sigs.k8s.io/controller-runtime/pkg/client"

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
	// pollEvery also bounds how long a restarted ledger waits to be vouched for.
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

// unavailable quotes only what the ledger itself said. A network error's text
// changes with every attempt, and each change would be a write.
func unavailable(err error) metav1.Condition {
	message := "The ledger does not answer, so charged calls are refused."
	if connect.IsWireError(err) {
		message = "The ledger refuses: " + err.Error()
	}
	return ready(metav1.ConditionUnknown, reasonLedgerUnavailable, message)
}

// announce emits an event for each condition whose reason has changed. Ready and LedgerHealthy are
// normally true and the others false. Only Ready is news when it first appears in its normal state.
func announce(recorder events.EventRecorder, object runtime.Object, before, after []metav1.Condition) {
	for _, c := range after {
		previous, isReady := meta.FindStatusCondition(before, c.Type), c.Type == v1alpha1.ConditionReady
		normallyTrue := isReady || c.Type == conditionLedgerHealthy
		kind := corev1.EventTypeWarning
		if (c.Status == metav1.ConditionTrue) == normallyTrue {
			kind = corev1.EventTypeNormal
		}
		if previous == nil && (isReady || kind == corev1.EventTypeWarning) || previous != nil && previous.Reason != c.Reason {
			recorder.Eventf(object, nil, kind, c.Reason, "Reconcile", "%s", c.Message)
		}
	}
}

// ignoreStale drops the errors of an object that has changed, which the next pass sees.
func ignoreStale(err error) error {
	if apierrors.IsConflict(err) {
		return nil
	}
	return client.IgnoreNotFound(err)
}
