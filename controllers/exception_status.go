package controllers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/policy"
)

// listExceptions returns the exceptions in a tenant's namespaces. They go to the ledger
// with its budgets, so that the journal has one order of both.
func (r *budgetReconciler) listExceptions(
	ctx context.Context, tenant string, forest *policy.Forest, budgets []v1alpha1.RiskBudget,
) ([]v1alpha1.ExceptionAllocation, error) {
	namespaces := sets.New[string]()
	if forest.Tenant(tenant) == tenant {
		namespaces.Insert(tenant)
	}
	for _, b := range budgets {
		namespaces.Insert(b.Namespace)
	}
	var all []v1alpha1.ExceptionAllocation
	for namespace := range namespaces {
		var list v1alpha1.ExceptionAllocationList
		if err := r.client.List(ctx, &list, client.InNamespace(namespace)); err != nil {
			return nil, err
		}
		all = append(all, list.Items...)
	}
	return all, nil
}

// reportExceptions writes the status of each exception, and creates the objects of the requests that denials opened.
func (r *budgetReconciler) reportExceptions(
	ctx context.Context, objects []v1alpha1.ExceptionAllocation, reported []*ledgerv1.ExceptionStatus,
) error {
	byUID := make(map[string]*v1alpha1.ExceptionAllocation, len(objects))
	for i := range objects {
		byUID[string(objects[i].UID)] = &objects[i]
	}
	var failures []error
	for _, status := range reported {
		if status.NeedsObject {
			failures = append(failures, r.createRequest(ctx, status))
		}
		if object, found := byUID[status.Exception.Uid]; found {
			failures = append(failures, r.writeException(ctx, object, status))
		}
	}
	return errors.Join(failures...)
}

// createRequest creates the ExceptionAllocation for a request that a denial opened in the ledger.
func (r *budgetReconciler) createRequest(ctx context.Context, reported *ledgerv1.ExceptionStatus) error {
	source := reported.Exception
	request := &v1alpha1.ExceptionAllocation{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: source.Namespace,
			Name:      source.Name,
			Labels:    map[string]string{v1alpha1.LabelEscalated: "true"},
		},
		Spec: policy.DecodeException(source).Spec,
	}
	return client.IgnoreAlreadyExists(r.client.Create(ctx, request))
}

// writeException stores an exception's status if it has changed, at the same bounded rate as a budget's.
func (r *budgetReconciler) writeException(
	ctx context.Context, object *v1alpha1.ExceptionAllocation, reported *ledgerv1.ExceptionStatus,
) error {
	before := object.Status
	object.Status = exceptionStatus(object, reported)
	if equality.Semantic.DeepEqual(before, object.Status) {
		return nil
	}
	return r.writeStatus(ctx, object, before.Conditions, object.Status.Conditions)
}

func exceptionStatus(object *v1alpha1.ExceptionAllocation, reported *ledgerv1.ExceptionStatus) v1alpha1.ExceptionAllocationStatus {
	status := *object.Status.DeepCopy()
	status.ObservedGeneration = object.Generation
	status.Phase = reported.Phase
	status.Effects = int64(reported.Effects)
	status.Used = nil
	var summary []string
	for i, used := range reported.Used {
		status.Used = append(status.Used, v1alpha1.Quantity{Unit: used.Unit, Amount: v1alpha1.Amount(used.Amount)})
		granted := amount.Known(string(object.Spec.Amounts[i].Amount))
		summary = append(summary, fmt.Sprintf("%s of %s %s", amount.Known(used.Amount).Short(), granted.Short(), used.Unit))
	}
	status.Summary = abridge(summary)
	if reported.ExpiresAt != nil {
		status.ExpiresAt = &metav1.Time{Time: reported.ExpiresAt.AsTime().Truncate(time.Second)}
	}
	active := metav1.ConditionFalse
	if reported.Phase == "Active" {
		active = metav1.ConditionTrue
	}
	message := cmp.Or(reported.Message, "The exception is "+reported.Phase+".")
	setConditions(&status.Conditions, object.Generation, ready(active, reported.Phase, message))
	return status
}
