---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: validating-webhook-configuration
webhooks:
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook-service
      namespace: system
      path: /validate-irbudget-dev-v1alpha1-effectclass
  failurePolicy: Fail
  name: effectclasses.irbudget.dev
  rules:
  - apiGroups:
    - irbudget.dev
    apiVersions:
    - v1alpha1
    operations:
    - CREATE
    - UPDATE
    resources:
    - effectclasses
  sideEffects: None
- admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: webhook-service
      namespace: system
      path: /validate-irbudget-dev-v1alpha1-riskbudget
  failurePolicy: Fail
  name: riskbudgets.irbudget.dev
  rules:
  - apiGroups:
    - irbudget.dev
    apiVersions:
    - v1alpha1
    operations:
    - CREATE
    - UPDATE
    - DELETE
    resources:
    - riskbudgets
  sideEffects: None
