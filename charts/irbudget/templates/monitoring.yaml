{{- $m := .Values.monitoring }}
apiVersion: v1
kind: Service
metadata:
  name: irbudget-metrics
  namespace: {{ quote .Release.Namespace }}
  labels: {{ include "irbudget.labels" "metrics" }}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: irbudget}
  # A replica that is not ready has the most to tell.
  publishNotReadyAddresses: true
  ports: [{name: ledger-metrics, port: 7422, targetPort: ledger-metrics}, {name: metrics, port: 8080, targetPort: metrics}]
{{- if $m.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: irbudget
  namespace: {{ quote .Release.Namespace }}
  labels: {{ toJson $m.labels }}
spec:
  selector:
    matchLabels: {{ include "irbudget.labels" "metrics" }}
  endpoints: [{port: ledger-metrics, interval: 15s}, {port: metrics, interval: 30s}]
{{- end }}
{{- if $m.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: irbudget
  namespace: {{ quote .Release.Namespace }}
  labels: {{ toJson $m.labels }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if $m.grafanaDashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: irbudget-grafana
  namespace: {{ quote .Release.Namespace }}
  labels: {{ merge (dict "grafana_dashboard" "1") $m.labels | toJson }}
data:
  irbudget.json: {{ .Files.Get "files/grafana.json" | toJson }}
{{- end }}
