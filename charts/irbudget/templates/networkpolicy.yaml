{{- if .Values.networkPolicy.enabled }}
{{- $scraper := printf "[{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %q}}}]" .Values.monitoring.namespace }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: irbudget-manager
  namespace: {{ quote .Release.Namespace }}
spec:
  podSelector:
    matchLabels: {{ include "irbudget.labels" "manager" }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7420}]
      from: [{namespaceSelector: {matchExpressions: [{key: irbudget.dev/govern, operator: Exists}]}}]
    # The irbudget command comes through the API server, which no selector can name.
    - ports: [{port: 7421}]
    - {ports: [{port: 7422}, {port: 8080}], from: {{ $scraper }}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: irbudget-webhook
  namespace: {{ quote .Release.Namespace }}
spec:
  podSelector:
    matchLabels: {{ include "irbudget.labels" "webhook" }}
  policyTypes: [Ingress]
  # No selector can name the API server.
  ingress:
    - ports: [{port: 9443}]
    - {ports: [{port: 8080}], from: {{ $scraper }}}
{{- end }}
