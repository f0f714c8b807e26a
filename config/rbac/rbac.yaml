# Generated from charts/irbudget by make generate. Do not edit.
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: irbudget-manager, namespace: "irbudget-system"}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: irbudget-webhook, namespace: "irbudget-system"}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-viewer
  labels: {rbac.authorization.k8s.io/aggregate-to-view: "true"}
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets, effectclasses, exceptionallocations], verbs: [get, list, watch]}
---
# Not aggregated: whoever deploys an agent must not be able to raise its budget.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-editor
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets, effectclasses, exceptionallocations], verbs: [get, list, watch, create, update, patch, delete]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/settlements, riskbudgets/repairs], verbs: [create]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/capabilities, riskbudgets/holds], verbs: [delete]}
---
# Anyone who deploys an agent may ask for an exception.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-requester
  labels: {rbac.authorization.k8s.io/aggregate-to-edit: "true"}
rules:
  - {apiGroups: [irbudget.dev], resources: [exceptionallocations], verbs: [get, list, watch, create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-approver
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets], verbs: [get, list, watch]}
  - {apiGroups: [irbudget.dev], resources: [exceptionallocations], verbs: [get, list, watch, update, patch, approve]}
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/capabilities, riskbudgets/holds], verbs: [delete]}
---
# A backup holds every namespace's history, so only a ClusterRoleBinding grants this.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-backup
rules:
  - {apiGroups: [irbudget.dev], resources: [riskbudgets/backup], verbs: [get]}
---
# Lets anyone reach ledgerd and say who they are. It then checks their rights on riskbudgets.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: irbudget-caller}
rules:
  - {apiGroups: [irbudget.dev], resources: [ledgertickets], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: irbudget-manager}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: irbudget-manager}
subjects: [{kind: ServiceAccount, name: irbudget-manager, namespace: "irbudget-system"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: irbudget-webhook}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: irbudget-webhook}
subjects: [{kind: ServiceAccount, name: irbudget-webhook, namespace: "irbudget-system"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: irbudget-caller}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: irbudget-caller}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: irbudget-manager, namespace: "irbudget-system"}
rules:
  - {"apiGroups":[""],"resourceNames":["irbudget-tls"],"resources":["secrets"],"verbs":["get"]}
  - {"apiGroups":[""],"resources":["events"],"verbs":["create","patch"]}
  - {"apiGroups":["coordination.k8s.io"],"resources":["leases"],"verbs":["create"]}
  - {"apiGroups":["coordination.k8s.io"],"resourceNames":["irbudget-manager"],"resources":["leases"],"verbs":["get","update"]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: irbudget-webhook, namespace: "irbudget-system"}
rules:
  - {"apiGroups":[""],"resources":["secrets"],"verbs":["create"]}
  - {"apiGroups":[""],"resourceNames":["irbudget-ca","irbudget-tls"],"resources":["secrets"],"verbs":["get","update"]}
  - {"apiGroups":[""],"resourceNames":["irbudget-ledger"],"resources":["services"],"verbs":["get"]}
---
# Lets anyone reach ledgerd and say who they are. It then checks their rights on riskbudgets.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: irbudget-caller, namespace: "irbudget-system"}
rules:
  - {apiGroups: [""], resources: [services/proxy], resourceNames: ["https:irbudget-ledger:operators"], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: irbudget-manager, namespace: "irbudget-system"}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: irbudget-manager}
subjects: [{kind: ServiceAccount, name: irbudget-manager, namespace: "irbudget-system"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: irbudget-webhook, namespace: "irbudget-system"}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: irbudget-webhook}
subjects: [{kind: ServiceAccount, name: irbudget-webhook, namespace: "irbudget-system"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: irbudget-caller, namespace: "irbudget-system"}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: irbudget-caller}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-manager
rules:
- apiGroups:
  - ""
  resources:
  - namespaces
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - ""
  resources:
  - pods
  verbs:
  - get
- apiGroups:
  - authentication.k8s.io
  resources:
  - tokenreviews
  verbs:
  - create
- apiGroups:
  - authorization.k8s.io
  resources:
  - subjectaccessreviews
  verbs:
  - create
- apiGroups:
  - events.k8s.io
  resources:
  - events
  verbs:
  - create
  - patch
- apiGroups:
  - irbudget.dev
  resources:
  - effectclasses
  - riskbudgets
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - irbudget.dev
  resources:
  - effectclasses/status
  - exceptionallocations/status
  - riskbudgets/status
  verbs:
  - update
- apiGroups:
  - irbudget.dev
  resources:
  - exceptionallocations
  verbs:
  - create
  - delete
  - get
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: irbudget-webhook
rules:
- apiGroups:
  - ""
  resources:
  - namespaces
  - pods
  verbs:
  - get
- apiGroups:
  - admissionregistration.k8s.io
  resourceNames:
  - irbudget
  resources:
  - mutatingwebhookconfigurations
  - validatingwebhookconfigurations
  verbs:
  - get
  - update
- apiGroups:
  - authorization.k8s.io
  resources:
  - subjectaccessreviews
  verbs:
  - create
- apiGroups:
  - irbudget.dev
  resources:
  - effectclasses
  - riskbudgets
  verbs:
  - list
