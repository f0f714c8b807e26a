apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: irbudget
  labels: {{ include "irbudget.labels" "webhook" }}
webhooks:
  {{- range $regime, $failure := dict "enforced" "Fail" "observed" "Ignore" }}
  - name: {{ $regime }}.pods.irbudget.dev
    {{- include "irbudget.hook" (list $ "/mutate-pod") | nindent 4 }}
    failurePolicy: {{ $failure }}
    # Another webhook may add containers afterwards.
    reinvocationPolicy: IfNeeded
    namespaceSelector:
      {{- include (print "irbudget." $regime) $ | nindent 6 }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/ephemeralcontainers]}
  {{- end }}
  - name: exceptionallocations.irbudget.dev
    {{- include "irbudget.hook" (list . "/mutate-exception") | nindent 4 }}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [exceptionallocations]}
  - name: ledgertickets.irbudget.dev
    {{- include "irbudget.hook" (list . "/issue-ticket") | nindent 4 }}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE], resources: [ledgertickets]}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: irbudget
  labels: {{ include "irbudget.labels" "webhook" }}
webhooks:
  - name: riskbudgets.irbudget.dev
    {{- include "irbudget.hook" (list . "/validate-irbudget-dev-v1alpha1-riskbudget") | nindent 4 }}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE, DELETE], resources: [riskbudgets]}
  - name: effectclasses.irbudget.dev
    {{- include "irbudget.hook" (list . "/validate-irbudget-dev-v1alpha1-effectclass") | nindent 4 }}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [effectclasses]}
  - name: exceptionallocations.irbudget.dev
    {{- include "irbudget.hook" (list . "/validate-exception") | nindent 4 }}
    failurePolicy: Fail
    rules:
      - {apiGroups: [irbudget.dev], apiVersions: [v1alpha1], operations: [CREATE, UPDATE], resources: [exceptionallocations]}
  - name: pods.irbudget.dev
    {{- include "irbudget.hook" (list . "/validate-pod") | nindent 4 }}
    failurePolicy: Fail
    namespaceSelector:
      {{- include "irbudget.enforced" . | nindent 6 }}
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
    {{- include "irbudget.hook" (list . "/validate-pod") | nindent 4 }}
    failurePolicy: Fail
    namespaceSelector:
      {{- include "irbudget.enforced" . | nindent 6 }}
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
    {{- include "irbudget.hook" (list . "/validate-pod") | nindent 4 }}
    failurePolicy: Fail
    namespaceSelector:
      {{- include "irbudget.enforced" . | nindent 6 }}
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
    {{- include "irbudget.hook" (list . "/validate-pod") | nindent 4 }}
    failurePolicy: Fail
    namespaceSelector:
      matchExpressions: [{key: irbudget.dev/govern, operator: Exists}]
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CONNECT], resources: [pods/exec, pods/attach]}
    matchConditions:
      - name: enters-the-sidecar
        expression: object.?container.orValue("") in ["irbudget-sidecar", "irbudget-capture"]
