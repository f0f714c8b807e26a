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
