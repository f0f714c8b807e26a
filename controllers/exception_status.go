package controllers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/policy"
)

// listExceptions returns those of the tenant's namespaces. They go to the ledger
// with its budgets, so that the journal has one order of both.
func (r *budgetReconciler) listExceptions(ctx context.Context, tenant string, forest *policy.Forest, budgets []v1alpha1.RiskBudget) (all []v1alpha1.ExceptionAllocation, _ error) {
	namespaces := map[string]bool{tenant: forest.Tenant(tenant) == tenant}
	for _, b := range budgets {
		namespaces[b.Namespace] = true
	}
	for namespace, belongs := range namespaces {
		var list v1alpha1.ExceptionAllocationList
		if err := r.client.List(ctx, &list, client.InNamespace(namespace)); err != nil {
			return nil, err
		} else if belongs {
			all = append(all, list.Items...)
		}
	}
	return all, nil
}

// reportExceptions writes their status, and creates the objects of the requests that denials opened.
func (r *budgetReconciler) reportExceptions(ctx context.Context, objects []v1alpha1.ExceptionAllocation, reported []*ledgerv1.ExceptionStatus) (failed error) {
	for _, s := range reported {
		source := s.Exception
		if s.NeedsObject {
			request := &v1alpha1.ExceptionAllocation{Spec: policy.DecodeException(source).Spec}
			request.ObjectMeta = metav1.ObjectMeta{Namespace: source.Namespace, Name: source.Name, Labels: map[string]string{v1alpha1.LabelEscalated: "true"}}
			failed = errors.Join(failed, client.IgnoreAlreadyExists(r.client.Create(ctx, request)))
		}
		i := slices.IndexFunc(objects, func(e v1alpha1.ExceptionAllocation) bool { return string(e.UID) == source.Uid })
		if i < 0 {
			continue
		}
		object, before := &objects[i], objects[i].Status
		object.Status = exceptionStatus(object, s)
		if equality.Semantic.DeepEqual(before, object.Status) || !r.takeTurn(object.UID, !equality.Semantic.DeepEqual(before.Conditions, object.Status.Conditions)) {
			continue
		}
		err := r.client.Status().Update(ctx, object)
		if failed = errors.Join(failed, ignoreStale(err)); err == nil {
			announce(r.recorder, object, before.Conditions, object.Status.Conditions)
		}
	}
	return failed
}

func exceptionStatus(object *v1alpha1.ExceptionAllocation, reported *ledgerv1.ExceptionStatus) v1alpha1.ExceptionAllocationStatus {
	status := *object.Status.DeepCopy()
	status.ObservedGeneration, status.Phase, status.Effects, status.Used = object.Generation, reported.Phase, int64(reported.Effects), nil
	var summary []string
	for i, used := range reported.Used {
		status.Used = append(status.Used, v1alpha1.Quantity{Unit: used.Unit, Amount: v1alpha1.Amount(used.Amount)})
		summary = append(summary, fmt.Sprintf("%s of %s %s", amount.Known(used.Amount).Short(), amount.Known(string(object.Spec.Amounts[i].Amount)).Short(), used.Unit))
	}
	if status.Summary = abridge(summary); reported.ExpiresAt != nil {
		status.ExpiresAt = &metav1.Time{Time: reported.ExpiresAt.AsTime().Truncate(time.Second)}
	}
	pays := metav1.ConditionFalse
	if reported.Phase == "Active" {
		pays = metav1.ConditionTrue
	}
	setConditions(&status.Conditions, object.Generation, ready(pays, reported.Phase, cmp.Or(reported.Message, "The exception is "+reported.Phase+".")))
	return status
}
