package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// LedgerTicket tells ledgerd who a person is, however they log in to Kubernetes.
// It is only ever created as a dry run, by the irbudget command. It grants
// nothing: ledgerd asks the API server what that person may do.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster
// +kubebuilder:metadata:annotations="helm.sh/resource-policy=keep"
type LedgerTicket struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// ticket is filled in by the webhook, and is good for five minutes.
	// +optional
	Ticket string `json:"ticket,omitempty"`

	// ledgerNamespace is filled in by the webhook, and says where ledgerd runs.
	// +optional
	LedgerNamespace string `json:"ledgerNamespace,omitempty"`

	// sidecarImage is filled in by the webhook, and is what it injects.
	// +optional
	SidecarImage string `json:"sidecarImage,omitempty"`
}

// LedgerTicketList is a list of LedgerTickets, which is always empty.
// +kubebuilder:object:root=true
type LedgerTicketList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []LedgerTicket `json:"items"`
}
