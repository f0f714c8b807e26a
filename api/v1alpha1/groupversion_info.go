// Package v1alpha1 holds the irbudget.dev API types.
//
// +kubebuilder:object:generate=true
// +groupName=irbudget.dev
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion names this API.
var GroupVersion = schema.GroupVersion{Group: "irbudget.dev", Version: "v1alpha1"}

// AddToScheme registers the kinds of this API.
func AddToScheme(s *runtime.Scheme) error {
	s.AddKnownTypes(GroupVersion, &RiskBudget{}, &RiskBudgetList{}, &EffectClass{}, &EffectClassList{},
		&ExceptionAllocation{}, &ExceptionAllocationList{}, &LedgerTicket{}, &LedgerTicketList{})
	metav1.AddToGroupVersion(s, GroupVersion)
	return nil
}

// ConditionReady is true while the ledger enforces an object's current generation.
const ConditionReady = "Ready"
