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
