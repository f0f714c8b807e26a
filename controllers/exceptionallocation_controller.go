package controllers

import (
	"cmp"
	"context"
	"time"

	"k8s.io/client-go/util/workqueue"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/notify"
)

// requestLifetime is how long a request that a denial opened is kept after it expires.
const requestLifetime = 7 * 24 * time.Hour

// exceptionReconciler sends a notification for each phase of an exception, and deletes old requests that denials opened.
// It is a controller of its own, so that a slow receiver cannot delay the ledger's policy.
type exceptionReconciler struct {
	client   client.Client
	notifier *notify.Notifier // may be nil
}

func setupExceptions(mgr ctrl.Manager, options Options) error {
	r := &exceptionReconciler{client: mgr.GetClient()}
	if options.NotifyURL != "" {
		notifier, err := notify.New(options.NotifyURL, options.NotifyKey)
		if err != nil {
			return err
		}
		r.notifier = notifier
	}
	backoff := workqueue.NewTypedItemExponentialFailureRateLimiter[ctrl.Request](time.Second, time.Minute)
	return ctrl.NewControllerManagedBy(mgr).
		For(&v1alpha1.ExceptionAllocation{}).
		WithOptions(controller.Options{RateLimiter: backoff}).
		Complete(r)
}

func (r *exceptionReconciler) Reconcile(ctx context.Context, req ctrl.Request) (ctrl.Result, error) {
	var e v1alpha1.ExceptionAllocation
	if err := r.client.Get(ctx, req.NamespacedName, &e); err != nil {
		return ctrl.Result{}, client.IgnoreNotFound(err)
	}
	if r.notifier != nil && e.Status.Phase != e.Status.Notified {
		event := &notify.Event{
			Namespace:   e.Namespace,
			Name:        e.Name,
			Phase:       e.Status.Phase,
			Spec:        e.Spec,
			RequestedBy: e.Annotations[v1alpha1.AnnotationRequestedBy],
			DecidedBy:   cmp.Or(e.Annotations[v1alpha1.AnnotationRevokedBy], e.Annotations[v1alpha1.AnnotationDecidedBy]),
		}
		if err := r.notifier.Send(ctx, event); err != nil {
			return ctrl.Result{}, err
		}
		e.Status.Notified = e.Status.Phase
		return ctrl.Result{}, ignoreStale(r.client.Status().Update(ctx, &e))
	}
	if e.Labels[v1alpha1.LabelEscalated] == "" || e.Status.ExpiresAt == nil {
		return ctrl.Result{}, nil
	}
	if left := time.Until(e.Status.ExpiresAt.Add(requestLifetime)); left > 0 {
		return ctrl.Result{RequeueAfter: left}, nil
	}
	return ctrl.Result{}, client.IgnoreNotFound(r.client.Delete(ctx, &e))
}
