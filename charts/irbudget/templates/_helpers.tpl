{{/* There is one install for each cluster, so names carry no release prefix. */}}

{{- define "irbudget.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{/* Takes a component's name. */}}
{{- define "irbudget.labels" -}}
{app.kubernetes.io/name: irbudget, app.kubernetes.io/component: {{ . }}}
{{- end }}

{{- define "irbudget.pod" -}}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
nodeSelector: {{ merge (dict "kubernetes.io/os" "linux") .Values.nodeSelector | toJson }}
{{- with .Values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with .Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with .Values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- end }}

{{/* Takes a component's name. */}}
{{- define "irbudget.spread" -}}
topologySpreadConstraints:
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - {maxSkew: 1, topologyKey: {{ . }}, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {{ include "irbudget.labels" $ }}}}
  {{- end }}
{{- end }}

{{/* Takes the root context and a component's name. */}}
{{- define "irbudget.disruption" -}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: irbudget-{{ last . }}
  namespace: {{ quote (first .).Release.Namespace }}
  labels: {{ include "irbudget.labels" (last .) }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ include "irbudget.labels" (last .) }}
{{- end }}

{{- define "irbudget.container" -}}
image: {{ include "irbudget.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "irbudget.keys" -}}
- {{ print "--trusted-keys=" (join "\n" .Values.trustedKeys) | toJson }}
{{- end }}

{{- define "irbudget.probes" -}}
startupProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 1, failureThreshold: 600}
readinessProbe: {httpGet: {path: /readyz, port: health}, periodSeconds: 5, timeoutSeconds: 5}
livenessProbe: {httpGet: {path: /healthz, port: health}, timeoutSeconds: 5}
{{- end }}

{{/* A misspelled label enforces, so that it is noticed. irbudget and the cluster's own pods never wait for the webhook. */}}
{{- define "irbudget.enforced" -}}
matchExpressions:
  - {key: irbudget.dev/govern, operator: Exists}
  - {key: irbudget.dev/govern, operator: NotIn, values: [observe, disabled]}
  - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, {{ quote .Release.Namespace }}]}
{{- end }}

{{- define "irbudget.observed" -}}
matchExpressions:
  - {key: irbudget.dev/govern, operator: In, values: [observe]}
  - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system, {{ quote .Release.Namespace }}]}
{{- end }}

{{/* Takes the root context and a path. The webhook's pods write caBundle. */}}
{{- define "irbudget.hook" -}}
admissionReviewVersions: [v1]
sideEffects: None
clientConfig:
  service: {name: irbudget-webhook, namespace: {{ quote (first .).Release.Namespace }}, path: {{ last . }}}
{{- end }}
