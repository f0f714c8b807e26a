{{- with .Values.certificates }}
{{- if .certManager.enabled }}
{{- if not .certManager.issuerRef }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: {name: irbudget-self-signed, namespace: {{ quote $.Release.Namespace }}}
spec: {selfSigned: {}}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {name: irbudget-issuer, namespace: {{ quote $.Release.Namespace }}}
spec:
  isCA: true
  commonName: irbudget issuer
  secretName: irbudget-issuer
  duration: 87600h
  # Running sidecars trust this key.
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
  issuerRef: {name: irbudget-self-signed}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata: {name: irbudget, namespace: {{ quote $.Release.Namespace }}}
spec: {ca: {secretName: irbudget-issuer}}
---
{{- end }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {name: irbudget-tls, namespace: {{ quote $.Release.Namespace }}}
spec:
  secretName: irbudget-tls
  duration: {{ .lifetime }}
  dnsNames:
    - irbudget-webhook.{{ $.Release.Namespace }}.svc
    - irbudget-ledger.{{ $.Release.Namespace }}.svc
  privateKey: {algorithm: ECDSA}
  issuerRef: {{ .certManager.issuerRef | default (dict "name" "irbudget") | toJson }}
{{- end }}
{{- end }}
