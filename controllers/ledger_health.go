package controllers

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const conditionLedgerHealthy = "LedgerHealthy"

// ledgerHealth reports a tenant's faults, with the first one's code as its reason.
// It is apart from Ready, because calls are still decided while the ledger has a fault.
func ledgerHealth(faults []*ledgerv1.Fault) metav1.Condition {
	if len(faults) == 0 {
		return condition(conditionLedgerHealthy, metav1.ConditionTrue, "NoFaults", "The ledger reports no fault in its clock or its totals.")
	}
	var messages []string
	for _, fault := range faults {
		messages = append(messages, fault.Message)
	}
	return condition(conditionLedgerHealthy, metav1.ConditionFalse, faults[0].Code, strings.Join(messages, " "))
}
