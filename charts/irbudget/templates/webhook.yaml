apiVersion: apps/v1
kind: Deployment
metadata:
  name: irbudget-webhook
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "webhook" }}
spec:
  replicas: {{ .Values.webhook.replicas }}
  strategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector:
    matchLabels: {{ include "irbudget.labels" "webhook" }}
  template:
    metadata:
      labels: {{ include "irbudget.labels" "webhook" }}
    spec:
      serviceAccountName: irbudget-webhook
      {{- include "irbudget.pod" . | nindent 6 }}
      {{- include "irbudget.spread" "webhook" | nindent 6 }}
      containers:
        - name: webhook
          {{- include "irbudget.container" . | nindent 10 }}
          command: [/manager]
          args:
            - --namespace={{ .Release.Namespace }}
            - --webhook-listen=:9443
            - --metrics-listen=:8080
            - --webhook-drain=8s
            - --certificate-lifetime={{ ternary "0" .Values.certificates.lifetime .Values.certificates.certManager.enabled }}
            - --sidecar-image=$(SIDECAR_IMAGE)
            - --sidecar-pull-policy={{ .Values.image.pullPolicy }}
            - {{ print "--sidecar-resources=" (toJson .Values.sidecar.resources) | squote }}
            - --allow-custom-dns={{ .Values.sidecar.allowCustomDNS }}
            {{- with .Values.sidecar.allowedVolumes }}
            - --allowed-volumes={{ join "," . }}
            {{- end }}
            - --allow-self-approval={{ .Values.exceptions.allowSelfApproval }}
            {{- include "irbudget.keys" . | nindent 12 }}
          env:
            - {name: SIDECAR_IMAGE, value: {{ include "irbudget.image" . | quote }}}
            {{- with .Values.sidecar.extraRoots }}
            - {name: IRBUDGET_EXTRA_ROOTS, value: {{ toJson . }}}
            {{- end }}
          ports: [{name: webhook, containerPort: 9443}, {name: health, containerPort: 8081}, {name: metrics, containerPort: 8080}]
          {{- include "irbudget.probes" . | nindent 10 }}
          resources: {{ toJson .Values.webhook.resources }}
---
apiVersion: v1
kind: Service
metadata:
  name: irbudget-webhook
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "webhook" }}
spec:
  selector: {{ include "irbudget.labels" "webhook" }}
  ports: [{name: webhook, port: 443, targetPort: webhook}]
{{ include "irbudget.disruption" (list . "webhook") }}
