{{- $postgres := .Values.ledger.postgres }}
{{- $volume := or (not $postgres.secret) $postgres.importVolume }}
{{- $several := gt (int .Values.ledger.replicas) 1 }}
{{- if and $several $volume }}
{{- fail "several ledger.replicas need ledger.postgres.secret, and importVolume off: a volume has one writer" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: irbudget-manager
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "manager" }}
spec:
  replicas: {{ .Values.ledger.replicas }}
  {{- if $volume }}
  # The volume has one writer.
  strategy: {type: Recreate}
  {{- else }}
  strategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  {{- end }}
  selector:
    matchLabels: {{ include "irbudget.labels" "manager" }}
  template:
    metadata:
      labels: {{ include "irbudget.labels" "manager" }}
    spec:
      serviceAccountName: irbudget-manager
      {{- include "irbudget.pod" . | nindent 6 }}
      {{- if $several }}
      {{- include "irbudget.spread" "manager" | nindent 6 }}
      {{- end }}
      initContainers:
        - name: ledgerd
          restartPolicy: Always
          {{- include "irbudget.container" . | nindent 10 }}
          command: [/ledgerd]
          args:
            - --namespace={{ .Release.Namespace }}
            {{- if $volume }}
            - --data=/data/{{ .Values.ledger.volume.folder }}
            {{- end }}
            - --reservation-timeout={{ .Values.ledger.reservationTimeout }}
            - --metrics-listen=:7422
            - --retention={{ .Values.ledger.retention.age }}
            - --retention-size={{ .Values.ledger.retention.size }}
          env:
            - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: {{ quote .Values.tracing.endpoint }}}
            {{- with .Values.tracing.headersSecret }}
            - {name: OTEL_EXPORTER_OTLP_HEADERS, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: headers}}}
            {{- end }}
            {{- with $postgres.secret }}
            - {name: IRBUDGET_POSTGRES_DSN, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: {{ quote $postgres.key }}}}}
            {{- end }}
          ports: [{name: ledger, containerPort: 7420}, {name: operators, containerPort: 7421}, {name: ledger-metrics, containerPort: 7422}]
          startupProbe: {httpGet: {path: /healthz, port: ledger, scheme: HTTPS}, periodSeconds: 1, failureThreshold: 600}
          livenessProbe: {httpGet: {path: /healthz, port: ledger, scheme: HTTPS}, timeoutSeconds: 5}
          resources: {{ toJson .Values.ledger.resources }}
          {{- if $volume }}
          volumeMounts: [{name: data, mountPath: /data}]
          {{- end }}
      containers:
        - name: manager
          {{- include "irbudget.container" . | nindent 10 }}
          command: [/manager]
          args:
            - --namespace={{ .Release.Namespace }}
            - --ledger=localhost:7420
            - --leader-elect={{ not (empty $postgres.secret) }}
            - --metrics-listen=:8080
            - --status-interval={{ .Values.manager.statusInterval }}
            {{- include "irbudget.keys" . | nindent 12 }}
          {{- with .Values.exceptions.notificationSecret }}
          env:
            - {name: IRBUDGET_NOTIFY_URL, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: url}}}
            - {name: IRBUDGET_NOTIFY_KEY, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: key}}}
          {{- end }}
          ports: [{name: health, containerPort: 8081}, {name: metrics, containerPort: 8080}]
          {{- include "irbudget.probes" . | nindent 10 }}
          resources: {{ toJson .Values.manager.resources }}
          volumeMounts: [{name: identity, mountPath: /var/run/irbudget/identity, readOnly: true}]
      volumes:
        {{- if $volume }}
        - name: data
          persistentVolumeClaim: {claimName: {{ .Values.ledger.volume.existingClaim | default "irbudget-ledger" | quote }}}
        {{- end }}
        - name: identity
          projected:
            sources: [{serviceAccountToken: {audience: irbudget.dev/ledger, path: token, expirationSeconds: 3600}}]
---
apiVersion: v1
kind: Service
metadata:
  name: irbudget-ledger
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "manager" }}
spec:
  selector: {{ include "irbudget.labels" "manager" }}
  # A lone ledgerd refuses charged calls until it is ready, and serves classes meanwhile.
  publishNotReadyAddresses: {{ not $several }}
  ports: [{name: ledger, port: 7420, targetPort: 7420}, {name: operators, port: 7421, targetPort: 7421}]
---
# Sidecars look this up, to prefer one replica for each tenant.
apiVersion: v1
kind: Service
metadata:
  name: irbudget-ledger-replicas
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "manager" }}
spec:
  clusterIP: None
  selector: {{ include "irbudget.labels" "manager" }}
  ports: [{name: ledger, port: 7420, targetPort: 7420}]
{{- if $several }}
{{ include "irbudget.disruption" (list . "manager") }}
{{- end }}
{{- if and $volume (not .Values.ledger.volume.existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: irbudget-ledger
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "manager" }}
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: {{ .Values.ledger.volume.size }}}}
  {{- with .Values.ledger.volume.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
