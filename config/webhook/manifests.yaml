# Generated from charts/irbudget by make generate. Do not edit.
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: irbudget
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
webhooks:
  - name: enforced.pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /mutate-pod}
    failurePolicy: Fail
    # Another webhook may add containers afterwards.
    reinvocationPolicy: IfNeeded
    namespaceSelector:
      matchExpressions:
        - {key: irbudget.dev/govern, operator: Exists}
        - {key: irbudget.dev/govern, operator: NotIn, values: [observe, disabled]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, "irbudget-system"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/ephemeralcontainers]}
  - name: observed.pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /mutate-pod}
    failurePolicy: Ignore
    # Another webhook may add containers afterwards.
    reinvocationPolicy: IfNeeded
    namespaceSelector:
      matchExpressions:
        - {key: irbudget.dev/govern, operator: In, values: [observe]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, "irbudget-system"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/ephemeralcontainers]}
  - name: exceptionallocations.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /mutate-exception}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [exceptionallocations]}
  - name: ledgertickets.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /issue-ticket}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE], resources: [ledgertickets]}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: irbudget
  labels: {app.kubernetes.io/name: irbudget, app.kubernetes.io/component: webhook}
webhooks:
  - name: riskbudgets.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-irbudget-dev-v1alpha1-riskbudget}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE, DELETE], resources: [riskbudgets]}
  - name: effectclasses.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-irbudget-dev-v1alpha1-effectclass}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [effectclasses]}
  - name: exceptionallocations.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-exception}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [exceptionallocations]}
  - name: pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-pod}
    failurePolicy: Fail
    namespaceSelector:
      matchExpressions:
        - {key: irbudget.dev/govern, operator: Exists}
        - {key: irbudget.dev/govern, operator: NotIn, values: [observe, disabled]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, "irbudget-system"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/ephemeralcontainers]}
    matchConditions:
      # Removing a finalizer must not wait for the webhook.
      - name: changes-what-is-governed
        expression: >-
          oldObject == null || object.spec != oldObject.spec ||
          object.metadata.?labels != oldObject.metadata.?labels ||
          object.metadata.?annotations != oldObject.metadata.?annotations
  - name: subresources.pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-pod}
    failurePolicy: Fail
    namespaceSelector:
      matchExpressions:
        - {key: irbudget.dev/govern, operator: Exists}
        - {key: irbudget.dev/govern, operator: NotIn, values: [observe, disabled]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, "irbudget-system"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: ["pods/*"]}
    matchConditions:
      - name: is-a-subresource
        expression: has(request.subResource) && request.subResource != ""
      # The kubelet's status and a network plugin's annotations must not wait for the webhook.
      - name: changes-what-is-governed
        expression: >-
          object.metadata.?labels != oldObject.metadata.?labels ||
          ["irbudget.dev/seal", "irbudget.dev/capture"].exists(key,
          object.metadata.?annotations[?key] != oldObject.metadata.?annotations[?key])
  - name: bindings.pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-pod}
    failurePolicy: Fail
    namespaceSelector:
      matchExpressions:
        - {key: irbudget.dev/govern, operator: Exists}
        - {key: irbudget.dev/govern, operator: NotIn, values: [observe, disabled]}
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, "irbudget-system"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods/binding, bindings]}
    matchConditions:
      # A binding's labels and annotations are copied to its pod. The scheduler's have only
      # the node's zone and region, and must not wait for the webhook.
      - name: changes-what-is-governed
        expression: >-
          object.metadata.?labels.orValue({}).exists(key, !(key in ["topology.kubernetes.io/zone", "topology.kubernetes.io/region"])) ||
          object.metadata.?annotations.orValue({}).exists(key, key in ["irbudget.dev/seal", "irbudget.dev/capture"])
  - name: exec.pods.irbudget.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    clientConfig:
      service: {name: irbudget-webhook, namespace: "irbudget-system", path: /validate-pod}
    failurePolicy: Fail
    namespaceSelector:
      matchExpressions: [{key: irbudget.dev/govern, operator: Exists}]
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CONNECT], resources: [pods/exec, pods/attach]}
    matchConditions:
      - name: enters-the-sidecar
        expression: object.?container.orValue("") in ["irbudget-sidecar", "irbudget-capture"]
