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
  - riskbudgets/status
  verbs:
  - update
